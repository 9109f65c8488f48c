package tomlfile_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/tomlfile"
)

func TestExtract(t *testing.T) {
	// Each line is marked with where it belongs: - is the rest, and a digit a table.
	for name, marked := range map[string][]string{
		"none":         {"-a = 1", "-[log]", "-b = 2"},
		"between":      {"-a = 1", "0[[sink]]", "0b = 2", "-[log]", "-c = 3", "1[[sink]]", "1d = 4"},
		"sub-tables":   {"0[[sink]]", "0[sink.tls]", "0a = 1", "-[log]", "0[sink.headers]", "0[[sink.list]]", "1[[sink]]", "1[sink.tls]"},
		"spellings":    {`0  [[ "sink" ]] # first`, "0a = 1", "1\t[['sink']]", `1[ sink . "tls" ]`, "-[[sinks]]", "-[log.sink]"},
		"in a string":  {"-a = '''", "-[[sink]]", "-'''", "0[[sink]]", `0b = """`, "0[log]", `0"""`, "0# [[sink]]"},
		"in an array":  {"0[[sink]]", "0a = [", `0["log"],`, "0]"},
		"single table": {"-[sink]", "-a = 1"},
		"bad syntax":   {"-[[sink]]", "-a = ", "-[log]"},
	} {
		for _, ending := range []string{"\n", "\r\n"} {
			piece := func(owners string) string {
				var text strings.Builder
				for _, line := range marked {
					if strings.Contains(owners, line[:1]) {
						text.WriteString(line[1:] + ending)
					} else {
						text.WriteString("\n")
					}
				}
				return text.String()
			}
			want := []string{piece("-")}
			for _, owner := range []string{"0", "1"} {
				if strings.TrimSpace(piece(owner)) != "" {
					want = append(want, piece(owner))
				}
			}
			rest, tables := tomlfile.Extract([]byte("\uFEFF"+piece("-01")), "sink")
			got := []string{string(rest)}
			for _, table := range tables {
				got = append(got, string(table))
			}
			if !slices.EqualFunc(got, want, func(a, b string) bool { return strings.TrimRight(a, "\n") == strings.TrimRight(b, "\n") }) {
				t.Errorf("%s:\n got %q\nwant %q", name, got, want)
			}
		}
	}
}

func TestPeek(t *testing.T) {
	for text, want := range map[string]string{
		"[[sink]]\ntype = 'a'":                   "a",
		"[[sink]]\ntype = 1":                     "",
		"[[sink]]\n[sink.tls]\ntype = 'a'":       "",
		"[[sink]]\ntype = 'a'\nb = 1\nb = 2":     "a",
		"[[sink]]\nb = { type = 'c' }\ntype='a'": "a",
		"":                                       "",
	} {
		if got := tomlfile.Peek([]byte(text), "sink", "type"); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
