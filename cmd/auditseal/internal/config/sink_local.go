package config

import (
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"path/filepath"
	"strings"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/file"
	"github.com/auditseal/auditseal/sink/journald"
	"github.com/auditseal/auditseal/sink/socket"
	"github.com/auditseal/auditseal/sink/stdout"
	"github.com/auditseal/auditseal/sink/syslog"
)

func localSinks() map[string]sinkType {
	return map[string]sinkType{
		"stdout":   sinkTypeOf[stdoutSection](),
		"file":     sinkTypeOf[fileSection](),
		"socket":   sinkTypeOf[socketSection](),
		"syslog":   sinkTypeOf[syslogSection](),
		"journald": sinkTypeOf[journaldSection](),
	}
}

type stdoutSection struct {
	Route
	Key  string `toml:"key"`
	Bare bool   `toml:"bare"`
}

func (s *stdoutSection) open(*Config) (sink.Sink, error) {
	return stdout.New(stdout.Options{Key: s.Key, Bare: s.Bare})
}

type fileSection struct {
	Route
	Path      string   `toml:"path"`
	Fsync     *bool    `toml:"fsync"`
	Directory string   `toml:"directory"`
	Prefix    string   `toml:"prefix"`
	Extension string   `toml:"extension"`
	MaxSize   Size     `toml:"max_size"`
	Interval  Period   `toml:"interval"`
	MaxFiles  uint32   `toml:"max_files"`
	Keep      Duration `toml:"keep"`
	Compress  string   `toml:"compress"`

	logger *slog.Logger
}

// prepare refuses a file that another sink writes, or that is inside the log's folder.
func (s *fileSection) prepare(c *Config, host Host, claimed map[string]string) error {
	s.logger = host.Logger
	path := c.Path(cmp.Or(s.Path, s.Directory))
	if path == "" {
		return nil // for open to report
	}
	written := folder.Resolve(path)
	if s.Path == "" {
		written = filepath.Join(written, cmp.Or(s.Prefix, "audit")+"-current."+cmp.Or(strings.TrimPrefix(s.Extension, "."), "jsonl"))
	}
	if other, taken := claimed[written]; taken {
		return fmt.Errorf("the sink %s writes to %s too; give each its own path or prefix", other, written)
	}
	claimed[written] = s.Name
	return folder.CheckOutside(path, host.Folder)
}

func (s *fileSection) open(c *Config) (sink.Sink, error) { return file.New(s.options(c)) }

func (s *fileSection) options(c *Config) file.Options {
	return file.Options{
		Path: c.Path(s.Path), NoSync: turnedOff(s.Fsync),
		Directory: c.Path(s.Directory), Prefix: s.Prefix, Extension: s.Extension,
		MaxSize: s.MaxSize.Bytes, Interval: s.Interval.Duration,
		MaxFiles: int(s.MaxFiles), Keep: s.Keep.Duration, Compress: file.Compression(s.Compress), Logger: s.logger,
	}
}

type socketSection struct {
	Route
	Address      string     `toml:"address"`
	Ack          *bool      `toml:"ack"`
	AckTimeout   Duration   `toml:"ack_timeout"`
	ResendWindow Duration   `toml:"resend_window"`
	TLS          *ClientTLS `toml:"tls"`
}

func (s *socketSection) open(c *Config) (sink.Sink, error) {
	settings, err := c.ClientTLS(s.TLS)
	if err != nil {
		return nil, err
	}
	return socket.New(socket.Options{
		Address: c.socketAddress(s.Address), TLS: settings,
		NoAck: turnedOff(s.Ack), AckTimeout: s.AckTimeout.Duration, ResendWindow: s.ResendWindow.Duration,
	})
}

type syslogSection struct {
	Route
	Address        string     `toml:"address"`
	Facility       string     `toml:"facility"`
	Hostname       string     `toml:"hostname"`
	AppName        string     `toml:"app_name"`
	StructuredData string     `toml:"structured_data"`
	MaxSize        Size       `toml:"max_size"`
	LineFraming    bool       `toml:"line_framing"`
	ResendWindow   Duration   `toml:"resend_window"`
	TLS            *ClientTLS `toml:"tls"`
}

func (s *syslogSection) open(c *Config) (sink.Sink, error) {
	settings, err := c.ClientTLS(s.TLS)
	if err != nil {
		return nil, err
	}
	return syslog.New(syslog.Options{
		Address: c.socketAddress(s.Address), TLS: settings,
		Facility: s.Facility, Hostname: s.Hostname, AppName: s.AppName, StructuredData: s.StructuredData,
		MaxSize: int(min(s.MaxSize.Bytes, math.MaxInt)), LineFraming: s.LineFraming, ResendWindow: s.ResendWindow.Duration,
	})
}

type journaldSection struct {
	Route
	Socket     string `toml:"socket"`
	Identifier string `toml:"identifier"`
}

func (s *journaldSection) open(c *Config) (sink.Sink, error) {
	return journald.New(journald.Options{Socket: c.Path(s.Socket), Identifier: s.Identifier})
}

// socketAddress resolves the path of a unix: address. One that starts with @ is abstract, and no path.
func (c *Config) socketAddress(address string) string {
	if path, ok := strings.CutPrefix(address, "unix:"); ok && !strings.HasPrefix(path, "@") {
		return "unix:" + c.Path(path)
	}
	return address
}
