package config

import (
	"bufio"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/sinktest"
)

func TestWhichLocalSinksAcknowledge(t *testing.T) {
	for settings, want := range map[string]bool{
		"type = 'stdout'":                                          true,
		"type = 'file'\npath = 'a'":                                true,
		"type = 'file'\npath = 'a'\nfsync = false":                 false,
		"type = 'socket'\naddress = '127.0.0.1:5140'":              true,
		"type = 'socket'\naddress = '127.0.0.1:5140'\nack = false": false,
		"type = 'syslog'\naddress = 'udp:127.0.0.1:5140'":          false,
	} {
		if sinkIn(t, t.TempDir(), settings).Acknowledges() != want {
			t.Errorf("%q: want %v", settings, want)
		}
	}
}

func TestFileSettingsReachTheDisk(t *testing.T) {
	dir := t.TempDir()
	logtest.Check(t, os.Mkdir(filepath.Join(dir, "copies"), 0o700))
	logtest.Write(t, dir, "copies/keeper-20200101_000000-1.ndjson.gz", nil)
	const settings = "type = 'file'\ndirectory = 'copies'\nprefix = 'keeper'\nextension = 'ndjson'\nmax_size = '100B'\ninterval = 'never'\ncompress = 'gzip'\n"
	for _, step := range []struct{ rule, want string }{
		{"keep = '30d'", `^keeper-\w+-2.ndjson.gz keeper-\w+-3.ndjson.gz keeper-current.ndjson $`},
		{"max_files = 1", `^keeper-\w+-6.ndjson.gz keeper-current.ndjson $`},
	} {
		s := sinkIn(t, dir, settings+step.rule)
		logtest.Check(t, s.Deliver(t.Context(), sinktest.Messages(3)))
		logtest.Check(t, s.Close())
		entries, err := os.ReadDir(filepath.Join(dir, "copies"))
		logtest.Check(t, err)
		names := ""
		for _, entry := range entries {
			names += entry.Name() + " "
		}
		if !regexp.MustCompile(step.want).MatchString(names) {
			t.Errorf("%s: %s", step.rule, names)
		}
	}
}

func TestSocketSettingsReachTheWire(t *testing.T) {
	t.Chdir(t.TempDir()) // so that the sockets' paths are short
	logtest.Check(t, os.Mkdir("etc", 0o700))
	for settings, want := range map[string]string{
		"type = 'socket'\nack = false": `^\{"v":1,.*\}\n$`,
		"type = 'syslog'\nfacility = 'local0'\nhostname = 'web-1'\napp_name = 'billing'\nstructured_data = 'a@32473'\nline_framing = true": `^<133>1 \S+ web-1 billing \d+ invoice.void \[a@32473 .*\}\n$`,
	} {
		listener, err := net.Listen("unix", "etc/socket")
		logtest.Check(t, err)
		logtest.Check(t, sinkIn(t, "etc", settings+"\naddress = 'unix:socket'").Deliver(t.Context(), sinktest.Messages(1)))
		conn, err := listener.Accept()
		logtest.Check(t, err)
		if got, err := bufio.NewReader(conn).ReadString('\n'); !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("%q: %q, %v", settings, got, err)
		}
		conn.Close()
		listener.Close()
	}
}

func TestFileSinksKeepOutOfTheLogAndOfEachOther(t *testing.T) {
	const file = "[[sink]]\ntype = 'file'\n"
	for text, want := range map[string]string{
		file + "directory = 'audit/copies'":                                                 "inside the log folder",
		file + "name = 'a'\npath = 'x'\n" + file + "path = './x'":                           "the sink a writes to",
		file + "name = 'a'\ndirectory = 'd'\n" + file + "directory = 'd'\nprefix = 'audit'": "the sink a writes to",
	} {
		dir := t.TempDir()
		if _, err := routesIn(t, dir, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
		if _, err := os.Stat(filepath.Join(dir, "audit")); err == nil {
			t.Errorf("%q made the log's folder", text)
		}
	}
}

func TestCompressionWarnsThroughTheHostsLogger(t *testing.T) {
	dir := t.TempDir()
	logtest.Check(t, os.Mkdir(filepath.Join(dir, ".audit.jsonl.partial"), 0o700))
	c, err := loadIn(t, dir, "[[sink]]\ntype = 'file'\ndirectory = '.'\nmax_size = '100B'\ncompress = 'gzip'")
	logtest.Check(t, err)
	var warnings strings.Builder
	routes, err := c.Routes(Host{Logger: slog.New(slog.NewTextHandler(&warnings, nil))})
	logtest.Check(t, err)
	logtest.Check(t, routes[0].Sink.Deliver(t.Context(), sinktest.Messages(2)))
	logtest.Check(t, routes[0].Sink.Close())
	if !strings.Contains(warnings.String(), "could not compress") {
		t.Errorf("warnings: %q", warnings.String())
	}
}
