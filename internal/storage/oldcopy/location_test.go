package oldcopy

import "testing"

func TestWhatCountsAsACopyOrAMove(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*Location)
		want   string
	}{
		"a reboot":                     {func(*Location) {}, "same"},
		"a new host name":              {func(l *Location) { l.Host = "b" }, "same"},
		"a container":                  {func(l *Location) { l.Path, l.Host, l.Root.Inode = "/data", "b", 9 }, "same"},
		"a container on the host name": {func(l *Location) { l.Path, l.Root.Birth = "/data", 9 }, "same"},
		"inodes numbered at mount":     {func(l *Location) { l.Anchor.Inode++ }, "same"},
		"birth times no longer told":   {func(l *Location) { l.Anchor.Birth = 0 }, "same"},
		"a rename":                     {func(l *Location) { l.Path += "-2" }, "moved"},
		"an inode that is used again":  {func(l *Location) { l.Anchor.Birth++ }, "copied"},
		"a copy without birth times":   {func(l *Location) { l.Anchor = fileID{Inode: 8} }, "copied"},
		"a copy on another host":       {func(l *Location) { l.Anchor, l.Host = fileID{8, 200}, "b" }, "copied"},
	} {
		earlier := Location{Anchor: fileID{7, 100}, Root: fileID{2, 1}}
		earlier.Path, earlier.Host = t.TempDir(), "a"
		now, got := earlier, "same"
		c.change(&now)
		if moved := now.Since(earlier); moved != nil && moved.Copied {
			got = "copied"
		} else if moved != nil {
			got = "moved"
		}
		if got != c.want {
			t.Errorf("%s: %s, want %s", name, got, c.want)
		}
	}
}
