package config

import (
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/sinktest"
)

func TestJournaldSettingsReachTheWire(t *testing.T) {
	dir := t.TempDir()
	journal, err := net.ListenPacket("unixgram", filepath.Join(dir, "j"))
	logtest.Check(t, err)
	defer journal.Close()
	s := sinkIn(t, dir, fmt.Sprintf("type = 'journald'\nidentifier = 'billing'\nsocket = %q", journal.LocalAddr()))
	logtest.Check(t, s.Deliver(t.Context(), sinktest.Messages(1)))
	entry := make([]byte, 4096)
	if n, _, err := journal.ReadFrom(entry); !strings.Contains(string(entry), "\nSYSLOG_IDENTIFIER=billing\n") || s.Acknowledges() {
		t.Errorf("%q, %v", entry[:n], err)
	}
}
