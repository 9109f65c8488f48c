package stdout_test

import (
	"bufio"
	"context"
	"encoding/json"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/sinktest"
	"github.com/auditseal/auditseal/sink/stdout"
)

func TestSinksThatShareAPipeKeepTheirLinesWhole(t *testing.T) {
	r, w, err := os.Pipe()
	logtest.Check(t, err)
	defer r.Close()
	defer w.Close()
	const each = 1000
	var writers sync.WaitGroup
	defer writers.Wait()
	for _, key := range []string{"a", "b"} {
		// A descriptor of its own, as another process has, so that Go's lock does not help.
		own, err := os.OpenFile("/proc/self/fd/"+strconv.Itoa(int(w.Fd())), os.O_WRONLY, 0)
		logtest.Check(t, err)
		writers.Go(func() {
			defer own.Close()
			if err := open(t, stdout.Options{Writer: own, Key: key}).Deliver(context.Background(), sinktest.Messages(each)); err != nil {
				t.Error(err)
			}
		})
	}
	lines := bufio.NewScanner(bufio.NewReaderSize(r, 1000))
	for n := 0; n < 2*each && lines.Scan(); n++ {
		if line := lines.Text(); strings.Count(line, `"v":1`) != 1 || !json.Valid(lines.Bytes()) {
			t.Errorf("line %d is %s", n, line)
		}
	}
}
