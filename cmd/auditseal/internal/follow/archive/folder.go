package archive

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Folder presents an archived log as a read-only log folder, as it stands now:
// call it again to see later uploads. Nothing in it has been verified. Its reads
// end with ctx. A segment that was archived with gzip appears decompressed. If no
// segment is archived, the error is [folder.ErrNoLog].
func (a *Archive) Folder(ctx context.Context, log string) (fs.FS, error) {
	return a.folder(ctx, log, newCache(ctx, a))
}

// Folders is [Archive.Folder] for several logs, which share one cache.
func (a *Archive) Folders(ctx context.Context, logs []string) (_ map[string]fs.FS, err error) {
	folders, c := map[string]fs.FS{}, newCache(ctx, a)
	for _, log := range logs {
		if folders[log], err = a.folder(ctx, log, c); err != nil {
			return nil, err
		}
	}
	return folders, nil
}

func (a *Archive) folder(ctx context.Context, log string, c *cache) (fs.FS, error) {
	if !isLogID(log) {
		return nil, fmt.Errorf("%q is not a log's id", log)
	}
	l := layout(log)
	inv, err := a.inventory(ctx, l)
	if err != nil {
		return nil, err
	}
	if inv.end == 0 {
		return nil, fmt.Errorf("%s: %w", a.LogURL(log), folder.ErrNoLog)
	}
	v := &view{files: map[string]content{}}
	v.files[folder.Checkpoint] = c.join(inv.checkpoint)
	if inv.public.key != "" {
		v.files[folder.PublicKeys] = c.join(inv.public)
	}
	for _, journal := range folder.Journals {
		var parts []object
		for _, p := range inv.pieces[journalDir(journal)] {
			if p.seq < inv.end {
				parts = append(parts, p.object)
			}
		}
		if parts != nil {
			v.files[string(journal)] = c.join(parts...)
		}
	}
	strays, err := v.addRecords(c, l, inv)
	// A query engine would read these, so a verifier must see them.
	for _, o := range append(strays, inv.strays...) {
		v.files[segment.Dir+"/"+url.PathEscape(strings.TrimPrefix(o.key, "records/"))] = c.join(o)
	}
	return v, err
}

// addRecords returns the objects that no upload, finished or not, accounts for.
func (v *view) addRecords(c *cache, l layout, inv *inventory) (strays []object, err error) {
	tables, seen := inv.bySeq(framesDir), map[int64]bool{}
	reached := inv.end
	if slices.ContainsFunc(inv.records, func(p piece) bool { return p.seq > inv.end }) { // the writer may have gone on
		later, err := c.archive.inventory(c.ctx, l)
		if err != nil {
			return nil, err
		}
		reached = later.end
	}
	for _, p := range inv.records {
		switch {
		case seen[p.seq] || p.seq > reached:
			strays = append(strays, p.object)
		case p.seq >= inv.end:
			v.unfinished = append(v.unfinished, c.archive.urlOf(p.key))
		default:
			v.addSegment(c, p, tables)
		}
		seen[p.seq] = true
	}
	return strays, nil
}

// addSegment shows an object of records as a segment.
func (v *view) addSegment(c *cache, p piece, tables map[int64]object) segment.Info {
	gzipped := strings.HasSuffix(p.key, gzipSuffix)
	info := segment.Info{First: p.seq, Plain: gzipped, Compressed: !gzipped}
	switch table, ok := tables[p.seq]; {
	case gzipped:
		v.files[info.Name()] = gunzipped{c, p.object, info.Name()}
	case ok:
		v.files[info.Name()] = c.join(p.object, table)
	default:
		v.files[info.Name()] = c.join(p.object)
	}
	return info
}

// Unfinished returns the URLs of the records that a folder from [Archive.Folder]
// leaves out, because no checkpoint covers them yet.
func Unfinished(fsys fs.FS) []string {
	if v, ok := fsys.(*view); ok {
		return v.unfinished
	}
	return nil
}

// A view is a log folder whose files do not change.
type view struct {
	files      map[string]content // by path
	unfinished []string
}

// Open implements [fs.FS].
func (v *view) Open(name string) (fs.File, error) {
	if name == "." || name == segment.Dir {
		return &directory{name: name, entries: v.entries(name)}, nil
	}
	c, ok := v.files[name]
	if !ok {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
	}
	return openFile(name, c)
}

func (v *view) entries(dir string) (entries []fs.DirEntry) {
	for _, name := range slices.Sorted(maps.Keys(v.files)) {
		if path.Dir(name) == dir {
			entries = append(entries, entry{name, v.files[name]})
		}
	}
	if dir == "." {
		entries = append(entries, fs.FileInfoToDirEntry(fileInfo{name: segment.Dir, mode: directoryMode}))
	}
	return entries
}
