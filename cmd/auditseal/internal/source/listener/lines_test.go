package listener

import (
	"bytes"
	"compress/gzip"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

const rejected = "auditseal.event.rejected"

func TestEveryLineCountsAndBadOnesStandAlone(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{Limits: line.Limits{Bytes: 200 << 10}})
	padded := func(action string, size int) string {
		return `{"action":"` + action + `","outcome":"success","detail":{"x":"` + strings.Repeat("x ", size/2) + `"}}` + "\n"
	}
	var compressed bytes.Buffer
	compressor := gzip.NewWriter(&compressed)
	_, _ = compressor.Write([]byte(event("compressed")))
	compressor.Close()
	var text string
	var want []string
	for _, l := range []struct{ text, action string }{
		{strings.ReplaceAll(compressed.String(), "\n", "") + "\n", rejected},
		{"\n", ""},
		{"\uFEFF" + strings.ReplaceAll(event("windows"), "\n", "\r\n"), "windows"},
		{`{"action":"open","outcome":"success","detail":` + "\n", rejected},
		{event("next"), "next"},
		{"}\n", rejected},
		{"[2026-06-30 08:15:00 +0000] [7] [INFO] Booting worker with pid: 7\n", ""},
		{padded("long", 150<<10), "long"},
		{padded("over", 250<<10), rejected},
		{padded("far.over", 2<<20), rejected},
		{`{"action":"deep","outcome":"success","detail":` + strings.Repeat("[", 400<<10) + "\n", rejected},
		{`{"action":"mended","outcome":"success","resource":"a` + "\xff" + `"}` + "\n", "mended"},
		{event("auditseal.key.rotated"), rejected},
		{`{"outcome":"success","detail":{"password":"hunter2-hunter2"}}` + "\n", rejected},
		{" \t\n", ""},
	} {
		text += l.text
		if l.action != "" {
			want = append(want, l.action)
		}
	}
	dial(t, r.start(anyone)).send(text).awaitAck(strings.Count(text, "\n"))
	for _, stored := range r.checkActions(want...) {
		if stored.Submitter.Kind != "network" || stored.Submitter.ID != "127.0.0.1" || bytes.Contains(stored.Line, []byte("hunter2")) {
			t.Errorf("stored %.600s", stored.Line)
		}
	}
	if got := r.noted(&r.refused); len(got) != 8 || got[0] != ReasonInvalid {
		t.Errorf("refusals: %v", got)
	}
}

func TestCSV(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{})
	p := dial(t, r.start(anyone))
	p.send("action,outcome,resource\r\n").awaitAck(1)
	p.send("a,success,\"x,y\"\r\n\nb,success\n").awaitAck(4)
	p.send("c,denied,z\rd,success,w\ne,denied,v\n").awaitAck(6)
	if records := r.checkActions("a", rejected, rejected, "e"); records[0].Resource != "x,y" {
		t.Errorf("stored %s", records[0].Line)
	}
}

func TestAMappingFile(t *testing.T) {
	t.Parallel()
	file, err := formats.ParseMappingFile("app.toml", []byte("name = 'app'\nsplit = 'all'\nfields.action = 'op'"))
	if err != nil {
		t.Fatal(err)
	}
	r, settings := newRig(t, engine.Config{}), anyone
	settings.Input.MappingFile = file
	dial(t, r.start(settings)).send("op,action\n", `{"all":[{"op":"a"},{"op":"b"}]}`+"\n", `{"all":[]}`+"\n").awaitAck(3)
	r.checkActions(rejected, "a", "b")
}

func TestALastLineWithoutALineFeed(t *testing.T) {
	t.Parallel()
	whole, torn := strings.TrimSpace(event("last")), `{"action":"la`
	r := newRig(t, engine.Config{})
	p := dial(t, r.start(anyone)).send(event("first"), whole).closeWrite()
	p.awaitAck(1)
	p.awaitEnd()
	r.checkActions("first")

	silent := r.start(anyoneNoAck)
	dial(t, silent).send(whole).closeWrite().awaitEnd()
	dial(t, silent).send(torn).closeWrite().awaitEnd()
	r.checkActions("first", "last", rejected)
}

func TestARequestFromABrowserIsNoSender(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{})
	l := r.start(anyone)
	for _, path := range []string{"/", "/" + strings.Repeat("a", bufferBytes-len("POST / HTTP")), "/" + strings.Repeat("a", bufferBytes)} {
		p := dial(t, l)
		_, _ = p.Write([]byte("POST " + path + " HTTP/1.1\r\nHost: localhost\r\n\r\n" + event("planted"))) // it may be cut off
		p.awaitEnd()
	}
	r.awaitRefusal(ReasonProtocol)
	r.checkActions()
}

func TestLinesShareCommitsAndKeepTheirOrder(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{})
	text, actions := numbered(10_000)
	dial(t, r.start(anyone)).send(text).awaitAck(len(actions))
	commits := 0
	for _, stored := range r.checkActions(actions...) {
		commits += bytes.Count(stored.Line, []byte(`"sig":`))
	}
	if commits > len(actions)/100 {
		t.Errorf("%d lines took %d commits", len(actions), commits)
	}
	logtest.Check(t, r.Log.Close())
}
