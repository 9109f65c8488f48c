package cli

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/auditseal/auditseal/internal/util/printable"
)

// stdioName, in place of a file name, stands for standard input or output.
const stdioName = "-"

// A console is the standard streams.
type console struct {
	stdin, stdout *os.File
	stderr        *stderrWriter
}

func newConsole() console {
	return console{stdin: os.Stdin, stdout: os.Stdout, stderr: &stderrWriter{file: os.Stderr}}
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// sayf writes a line to standard error. Control characters are escaped, so quoted input cannot
// drive the terminal.
func (c *console) sayf(format string, args ...any) {
	fmt.Fprintln(c.stderr, printable.Text(fmt.Sprintf(format, args...)))
}

// printf is sayf for standard output.
func (c *console) printf(format string, args ...any) {
	fmt.Fprintln(c.stdout, printable.Text(fmt.Sprintf(format, args...)))
}

func printJSON[T any](w io.Writer, value T) error {
	text, err := json.Marshal(value, jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true))
	if err == nil {
		_, err = w.Write(append(text, '\n'))
	}
	return err
}

// logger shows the library's diagnostics without the time, which a person at a terminal knows.
func (c *console) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(c.stderr, &slog.HandlerOptions{
		ReplaceAttr: func(groups []string, attr slog.Attr) slog.Attr {
			if attr.Key == slog.TimeKey && len(groups) == 0 {
				return slog.Attr{}
			}
			return attr
		},
	}))
}

// timedLogger is logger with the time, for a command that keeps running.
func (c *console) timedLogger() *slog.Logger { return slog.New(slog.NewTextHandler(c.stderr, nil)) }

// programName is how the user started this program, for commands that it suggests.
func programName() string {
	if strings.Contains(os.Args[0], "go-build") {
		return "go run ./cmd/auditseal"
	}
	return os.Args[0]
}

// A stderrWriter is standard error, with room for one progress bar below the messages. It is safe
// for concurrent use.
type stderrWriter struct {
	mu   sync.Mutex
	file *os.File
	bar  *progressbar.ProgressBar
}

func (t *stderrWriter) Write(message []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.bar != nil {
		_ = t.bar.Clear() // the next step draws it again
	}
	return t.file.Write(message)
}

// progress returns a function that reports work done, and one that ends the
// bar. Only long work on a terminal shows one.
func (t *stderrWriter) progress(label string) (step func(done, total int64), end func()) {
	const showAfter = 300 * time.Millisecond
	start, shown := time.Now(), isTerminal(t.file)
	step = func(done, total int64) {
		if !shown || total <= 0 || time.Since(start) < showAfter {
			return
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.bar == nil {
			t.bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(t.file), progressbar.OptionSetDescription(label),
				progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish(), progressbar.OptionSetWidth(30))
		}
		_ = t.bar.Set64(min(done, t.bar.GetMax64())) // a bar that cannot be drawn does no harm
	}
	return step, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.bar != nil {
			_ = t.bar.Finish()
		}
		t.bar, shown = nil, false
	}
}
