package field_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

func TestPathLeadsThroughArrays(t *testing.T) {
	object := jsonx.Value(`{"a":[{"b":1},{"c":2},{"b":[3]}],"x.y":{"0":4,"":5}}`)
	for text, want := range map[string][]string{
		"a.b": {"1", "[3]"}, "a.2.b.0": {"3"}, "a.3": nil, `"x.y".0`: {"4"}, `"x.y".""`: {"5"}, "x.y": nil,
	} {
		var got []string
		path, err := field.ParsePath(text)
		path.Each(object, func(v jsonx.Value) bool {
			got = append(got, string(v))
			return true
		})
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s gives %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestRecordPathHelps(t *testing.T) {
	for text, want := range map[string]string{
		"Detail.Name": "detail.Name <nil>", "principle": "did you mean principal", "amount": "detail.amount", `detail."a`: "not closed", "detail.": "empty part",
	} {
		if got := fmt.Sprint(field.ParseRecordPath(text)); !strings.Contains(got, want) {
			t.Errorf("%s gives %s, want %s", text, got, want)
		}
	}
}

func FuzzPath(f *testing.F) {
	f.Add(`detail."k8s.io/\"x\\".0`)
	f.Add(`a\."" b`)
	f.Fuzz(func(t *testing.T, text string) {
		paths := []field.Path{{text, text}}
		if parsed, err := field.ParsePath(text); err == nil {
			paths = append(paths, parsed)
		}
		for _, path := range paths {
			if back, err := field.ParsePath(path.String()); err != nil || !slices.Equal(back, path) {
				t.Fatalf("%q comes back as %q, %v", []string(path), []string(back), err)
			}
		}
	})
}
