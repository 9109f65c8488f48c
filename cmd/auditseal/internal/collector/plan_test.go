package collector_test

import (
	"net"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/collector"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestATakenAddressNamesTheWayOut(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	logtest.Check(t, err)
	defer taken.Close()
	plan, err := collector.NewPlan(&config.Config{})
	logtest.Check(t, err)
	address := taken.Addr().String()
	err = plan.Bind([]string{address}, false)
	if err == nil || strings.Count(err.Error(), address) != 1 || !strings.Contains(err.Error(), "--listen") {
		t.Errorf("got %v", err)
	}
}
