//go:build integration && linux

package journald_test

import (
	"maps"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
	"github.com/auditseal/auditseal/internal/testutil/receiver"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/journald"
	"github.com/auditseal/auditseal/sink/sinktest"
)

const systemdJournald = "/lib/systemd/systemd-journald"

// In a user namespace the daemon needs no root, and cannot touch the kernel's audit settings.
var isolated = []string{"unshare", "--map-root-user", "--mount", "--net"}

// privateJournal hides the host's journal, and runs $2 with its socket and its files in $1.
const privateJournal = `
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /var/log
mount -t tmpfs tmpfs /etc/systemd
mkdir -p "$1/files" /run/systemd/journal /run/log/journal
mount --bind "$1" /run/systemd/journal
mount --bind "$1/files" /run/log/journal
echo 0123456789abcdef0123456789abcdef >/run/machine-id
mount --bind /run/machine-id /etc/machine-id
printf '%s\n' [Journal] Storage=volatile ReadKMsg=no Audit= RateLimitBurst=0 RuntimeMaxUse=256M RuntimeKeepFree=1M \
	ForwardToSyslog=no ForwardToKMsg=no ForwardToConsole=no ForwardToWall=no >/etc/systemd/journald.conf
SYSTEMD_LOG_TARGET=console exec "$2"
`

type journal struct {
	*receiver.Daemon
	t      *testing.T
	socket string
}

func startJournal(t *testing.T) *journal {
	need.Command(t, "test", "-x", systemdJournald)
	need.Command(t, slices.Concat(isolated, []string{"true"})...)
	j := &journal{t: t, socket: receiver.SocketPath(t)}
	j.Daemon = receiver.Spawn(t, func() bool {
		conn, err := net.Dial("unixgram", j.socket)
		return err == nil && conn.Close() == nil && len(j.entries("MESSAGE=Journal started")) > len(j.entries("MESSAGE=Journal stopped"))
	}, slices.Concat(isolated, []string{"sh", "-ec", privateJournal, "sh", filepath.Dir(j.socket), systemdJournald})...)
	return j
}

// entries returns what journalctl selects. That may fail while a file is being made, and is then nothing.
func (j *journal) entries(selection ...string) (entries []map[string]string) {
	files := filepath.Join(filepath.Dir(j.socket), "files")
	text, err := exec.Command("journalctl", append([]string{"--directory", files, "--all", "--output", "export"}, selection...)...).Output()
	if err != nil {
		j.t.Log("journalctl:", err)
		return nil
	}
	for len(text) > 0 {
		var fields map[string]string
		fields, text = nextEntry(j.t, text)
		entries = append(entries, fields)
	}
	return entries
}

func TestSystemdConformance(t *testing.T) {
	sinktest.Run(t, func(t *testing.T) sinktest.Rig {
		j := startJournal(t)
		return sinktest.Rig{
			New: func() (sink.Sink, error) { return journald.New(journald.Options{Socket: j.socket}) },
			Received: func() (bodies [][]byte) {
				for _, entry := range j.entries("_TRANSPORT=journal") {
					bodies = append(bodies, []byte(entry["MESSAGE"]))
				}
				return bodies
			},
			Stop: j.Stop, Start: j.Start, Stall: j.Stall,
		}
	})
}

func TestSystemdFindsEntriesByField(t *testing.T) {
	j := startJournal(t)
	m, want := fullEntry()
	send(t, j.socket, append(sinktest.Messages(4), m)...)
	logtest.Eventually(t, "all entries are stored", func() bool { return len(j.entries("--identifier=billing")) == 5 })
	for selection, count := range map[string]int{
		"AUDITSEAL_OUTCOME=denied": 2, "AUDITSEAL_PRINCIPAL=ana": 4, "AUDITSEAL_RESOURCE=A-2": 1, "--priority=warning": 3, "PRIORITY=0": 0,
	} {
		if got := len(j.entries("--identifier=billing", selection)); got != count {
			t.Errorf("%s finds %d entries, want %d", selection, got, count)
		}
	}
	got := j.entries("AUDITSEAL_ACTION=key.sign")[0]
	maps.DeleteFunc(got, func(name, _ string) bool { return strings.HasPrefix(name, "_") })
	if !maps.Equal(got, want) {
		t.Errorf("got  %.80q\nwant %.80q", got, want)
	}
}
