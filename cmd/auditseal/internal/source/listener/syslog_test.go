package listener

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/engine"
)

var anyoneSyslog = Settings{Address: loopback, AllowAnyone: true, Syslog: true}

const syslogHeader = "<38>1 - web-1 shop - - - "

func counted(text string) string {
	return fmt.Sprintf("%d %s", len(syslogHeader+text), syslogHeader+text)
}

func TestSyslogInBothFramings(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{})
	settings := anyoneSyslog
	settings.Tenant = "acme"
	long, tooLong := strings.Repeat("x ", bufferBytes), strings.Repeat("y", 3*r.Log.Limits().Bytes)
	p := dial(t, r.start(settings))
	for _, b := range []byte(counted("two\nlines") + "\n" + syslogHeader + event("first")) {
		p.send(string(b))
	}
	p.send("404 <html>\n", counted(event("second")), counted(long), syslogHeader+long+"\n", counted(tooLong), syslogHeader+tooLong+"\n",
		counted(`{"action":"a","outcome":"success","tenant":"globex"}`), syslogHeader+"no line feed")
	p.closeWrite().awaitEnd()
	const plain, rejected = "syslog.message", "auditseal.event.rejected"
	records := r.checkActions(plain, "first", plain, "second", plain, plain, rejected, rejected, rejected, plain)
	for i, want := range map[int]string{0: "two\nlines", 2: "404 <html>", 4: long, 5: long, 9: "no line feed"} {
		if got := jsonx.Value(records[i].Detail).Get("message").Text(); got != want || records[i].Tenant != "acme" {
			t.Errorf("message %d, for %q: %.80q", i, records[i].Tenant, got)
		}
	}
}

func TestASyslogMessageThatIsCutOffIsKeptAndNotRead(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{})
	dial(t, r.start(anyoneSyslog)).send("999 " + syslogHeader + event("pay")).closeWrite().awaitEnd()
	if detail := jsonx.Value(r.checkActions("syslog.message")[0].Detail); detail.Get("syslog", "truncated") == nil || detail.Get("message", "action").Text() != "pay" {
		t.Errorf("%s", detail)
	}
}

func TestASyslogListenerRefusesHTTP(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{})
	dial(t, r.start(anyoneSyslog)).send("POST / HTTP/1.1\r\n\r\n" + syslogHeader + event("pay")).awaitEnd()
	r.awaitRefusal(ReasonProtocol)
	r.checkActions()
}

func TestSyslogKeepsNoBrokenEventWhereProtectCannotReach(t *testing.T) {
	t.Parallel()
	var config engine.Config
	config.Gate.Protect = []string{"principal"}
	r := newRig(t, config)
	cutOff := counted(`{"action":"a","principal":"ana"}`)
	dial(t, r.start(anyoneSyslog)).send(counted(`{"principal":"ana"}`), counted("text"), cutOff[:len(cutOff)-1]).closeWrite().awaitEnd()
	r.checkActions("auditseal.event.rejected", "syslog.message", "auditseal.event.rejected")
}
