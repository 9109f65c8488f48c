package main

import (
	"strings"
	"testing"
)

// wantFinding fails unless there is exactly one finding and it contains want, or none if want is "".
func wantFinding(t *testing.T, findings []string, want string) {
	t.Helper()
	if want == "" && len(findings) > 0 || want != "" && (len(findings) != 1 || !strings.Contains(findings[0], want)) {
		t.Errorf("got the findings %q, want %q", findings, want)
	}
}

// edit replaces from, which must be in text, with to.
func edit(t *testing.T, text, from, to string) string {
	t.Helper()
	if !strings.Contains(text, from) {
		t.Fatalf("%q is not in the text to edit", from)
	}
	return strings.Replace(text, from, to, 1)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
