package auditseal_test

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestDigitsAndTextAreKept(t *testing.T) {
	const values = "[9007199254740993,1.0,1e400,-0,\"<&>\",\"\u2028\",\"=1+1\",\"+1\",\"-1\",\"@a\",\"\\tb\"]"
	event := logtest.Event(0)
	event.Detail = []slog.Attr{slog.Any("raw", json.RawMessage(values)), slog.Int64("int", 9007199254740993), slog.String("text", "<&>\u2028")}
	stored := logtest.Records(t, os.DirFS(logtest.Build(t, auditseal.Options{}, []auditseal.Event{event})))[1]
	if want := `{"raw":` + values + ",\"int\":9007199254740993,\"text\":\"<&>\u2028\"}"; string(stored.Detail) != want {
		t.Errorf("the detail is %s, want %s", stored.Detail, want)
	}
}

func TestAnyUserNameMakesOneRecord(t *testing.T) {
	names := []string{"a\xffb", "a\r\nb", "a\x00b", "\x1b[2J", `"]`, "<b>", `\`}
	events := logtest.Events(len(names))
	for i, name := range names {
		events[i].Principal = name
	}
	dir := logtest.Build(t, auditseal.Options{}, events)
	if report := logtest.Intact(t, dir); report.Records != int64(1+len(names)) {
		t.Fatalf("%d records", report.Records)
	}
	for i, stored := range logtest.Records(t, os.DirFS(dir))[1:] {
		if stored.Principal != strings.ReplaceAll(names[i], "\xff", `\xff`) || slices.Contains(stored.Sanitized, "principal") != (i == 0) ||
			bytes.ContainsAny(stored.Line, "\r\x00\x1b") {
			t.Errorf("%q is stored as %q", names[i], stored.Line)
		}
	}
}
