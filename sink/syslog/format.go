package syslog

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/printable"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/severity"
)

// facilities are in the order of their numbers.
var facilities = []string{
	"kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron", "authpriv", "ftp",
	"ntp", "audit", "alert", "clock", "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7",
}

// The longest values that RFC 5424 allows.
const maxHostname, maxAppName, maxName = 255, 48, 32

const absent = "-"

var elementID = lazy.Regexp(`^[\w.-]+@\d+(\.\d+)*$`)

// A format writes messages.
type format struct {
	facility int
	origin   string // host name, application and process id, between spaces
	element  string
}

func newFormat(o Options) (format, error) {
	if o.Hostname == "" {
		if o.Hostname, _ = os.Hostname(); !isToken(o.Hostname, maxHostname) {
			o.Hostname = absent
		}
	}
	app := cmp.Or(o.AppName, "auditseal")
	f := format{
		facility: slices.Index(facilities, cmp.Or(o.Facility, "authpriv")),
		origin:   fmt.Sprintf(" %s %s %d ", o.Hostname, app, os.Getpid()),
		element:  o.StructuredData,
	}
	switch {
	case f.facility < 0:
		return f, fmt.Errorf("%q is not a facility; they are %s", o.Facility, strings.Join(facilities, ", "))
	case !isToken(o.Hostname, maxHostname):
		return f, fmt.Errorf("the host name must be up to %d ASCII characters, without spaces", maxHostname)
	case !isToken(app, maxAppName):
		return f, fmt.Errorf("the application name must be up to %d ASCII characters, without spaces", maxAppName)
	case f.element != "" && (len(f.element) > maxName || !elementID().MatchString(f.element)):
		return f, fmt.Errorf("the id of the structured data must be NAME@ENTERPRISE-NUMBER, in up to %d characters", maxName)
	}
	return f, nil
}

func isToken(s string, limit int) bool {
	return s != "" && len(s) <= limit && !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}

// appendHeader appends all that stands before the structured data.
func (f *format) appendHeader(dst []byte, m *sink.Message) []byte {
	priority := f.facility*8 + severity.Of(m.Record.Outcome)
	dst = append(strconv.AppendInt(append(dst, '<'), int64(priority), 10), ">1 "...)
	if m.Record.RecordedAt.IsZero() {
		dst = append(dst, absent...)
	} else {
		dst = line.AppendTime(dst, m.Record.RecordedAt)
	}
	id := m.Record.Action
	if !isToken(id, maxName) {
		id = absent
	}
	return append(append(append(dst, f.origin...), id...), ' ')
}

// appendMessage leaves out the byte order mark, which would keep receivers from reading the body as JSON.
func (f *format) appendMessage(dst []byte, m *sink.Message) []byte {
	dst = f.appendHeader(dst, m)
	if f.element == "" {
		return append(append(dst, absent+" "...), m.Body...)
	}
	r := &m.Record
	dst = append(append(dst, '['), f.element...)
	for _, param := range [...]struct{ name, value string }{
		{"log", r.Log}, {"seq", strconv.FormatInt(r.Seq, 10)}, {"hash", m.Hash.String()}, {"action", r.Action},
		{"outcome", string(r.Outcome)}, {"principal", r.Principal}, {"tenant", r.Tenant}, {"resource", r.Resource},
	} {
		if param.value != "" {
			dst = fmt.Appendf(dst, ` %s="%s"`, param.name, paramEscapes.Replace(printable.Text(param.value)))
		}
	}
	return append(append(dst, "] "...), m.Body...)
}

var paramEscapes = strings.NewReplacer(`"`, `\"`, `\`, `\\`, `]`, `\]`)

// appendStub appends a message that says where to find a record that is too long.
func (f *format) appendStub(dst []byte, m *sink.Message) []byte {
	dst = jsonx.AppendString(append(f.appendHeader(dst, m), absent+` {"truncated":true,"log":`...), m.Record.Log)
	return fmt.Appendf(dst, `,"seq":%d,"hash":"%s","size":%d}`, m.Record.Seq, m.Hash, len(m.Body))
}
