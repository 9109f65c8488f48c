package folder_test

import (
	"os"
	"slices"
	"testing"
	"testing/fstest"
	"time"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestJournalLeavesOutOnlyATornLastLine(t *testing.T) {
	for content, want := range map[string][]string{
		"": nil, "a\nb\n": {"a", "b"}, "a\nb": {"a"}, "a\n\x00b\n": {"a"}, "\x00a\nb\n": {"\x00a", "b"},
	} {
		var got []string
		for stored, err := range folder.Keys.Lines(fstest.MapFS{string(folder.Keys): {Data: []byte(content)}}, 0) {
			logtest.Check(t, err)
			got = append(got, string(stored))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q gives %q", content, got)
		}
	}
}

func TestSummarize(t *testing.T) {
	frozen := os.DirFS("../../../testdata/v1")
	public, err := folder.ReadPublic(frozen)
	logtest.Check(t, err)
	s, err := folder.Summarize(frozen, public)
	if err != nil || s.Records != 15 || s.CheckpointSize != 15 || s.Segments != 3 || s.KeyVersion != 3 || s.Newest.Sub(s.Oldest) != 4*time.Minute {
		t.Errorf("%+v, %v", s, err)
	}
}
