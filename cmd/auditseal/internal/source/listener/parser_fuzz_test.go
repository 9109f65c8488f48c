package listener

import (
	"bytes"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

func FuzzParser(f *testing.F) {
	f.Add([]byte("{\"action\":\"pay\",\"outcome\":\"success\"}\n{\"action\":\n\nplain\n"))
	f.Add([]byte("action,outcome,principal\r\npay,denied,\"ana\"\r\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		lines := bytes.Count(text, []byte("\n")) + 1
		items := newParser(reader.Options{Limits: line.Limits{}.OrDefault(), Repair: true}).parse(bytes.Clone(text))
		if len(items) > lines {
			t.Errorf("%d lines give %d events", lines, len(items))
		}
	})
}
