package verify_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/tkeeper"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

var tkeeperKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

func tkeeperKeys() verify.Options {
	return verify.Options{Key: fmt.Appendf(nil, `{"1":%q}`, base64.StdEncoding.EncodeToString(tkeeperKey.Public().(ed25519.PublicKey)))}
}

func tkeeperLine(t testing.TB, n, version int) string {
	t.Helper()
	line, err := tkeeper.Append(nil, &tkeeper.Event{ID: fmt.Sprint(n), KeyVersion: version, Name: "sign"}, tkeeperKey)
	logtest.Check(t, err)
	return string(line) + "\n"
}

func TestTKeeperFindings(t *testing.T) {
	const active = "a-current.log"
	good, keyless := tkeeperLine(t, 1, 1), tkeeperLine(t, 2, 2)
	edited := strings.Replace(good, `"sign"`, `"seal"`, 1)
	pretty := jsontext.Value(good)
	logtest.Check(t, pretty.Canonicalize())
	logtest.Check(t, pretty.Indent())
	for name, c := range map[string]struct {
		files []string
		want  string
	}{
		"pretty-printed": {[]string{active, string(pretty) + "\n" + good + string(pretty)}, "intact 3"},
		"edited":         {[]string{active, good + edited + good}, "tampered 3, bad_signature a-current.log:2"},
		"past one batch": {[]string{active, strings.Repeat(keyless, 4100) + edited}, "tampered 4101, unknown_key a-current.log:1, bad_signature a-current.log:4101"},
		"no signature":   {[]string{active, strings.Replace(good, "signature", "other", 1)}, "tampered 1, bad_signature a-current.log:1"},
		"unknown key":    {[]string{active, good + keyless + keyless}, "unchecked 3, unknown_key a-current.log:2"},
		"cut by hand":    {[]string{active, good[:40] + "\n" + good}, "tampered 1, malformed a-current.log:1"},
		"torn":           {[]string{active, good + good[:40]}, "crash_damage 1, torn_tail a-current.log:2"},
		"glued":          {[]string{active, good[:40] + good}, "crash_damage 1, glued_line a-current.log:1"},
		"only LF lost":   {[]string{active, strings.TrimSpace(good) + good}, "crash_damage 2, glued_line a-current.log:1"},
		"edited, no LF":  {[]string{active, strings.TrimSpace(edited) + good}, "tampered 2, bad_signature a-current.log:1, glued_line a-current.log:1"},
		"archives": {
			[]string{active, edited, "a-20260630_081500-10.log.gz", gzipped(t, good+edited), "a-20260630_081500-9.log", edited, "keys.json", "{}"},
			"tampered 4, bad_signature a-20260630_081500-9.log:1, bad_signature a-20260630_081500-10.log.gz:2, bad_signature a-current.log:1",
		},
	} {
		if got := summarize(verify.TKeeper(t.Context(), foreignFolder(t, c.files...), tkeeperKeys())); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
