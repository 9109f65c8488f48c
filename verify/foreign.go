package verify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A fileNaming is how another system names the files of its log.
type fileNaming struct {
	system  string
	example string
	// pattern captures the log's name, then the digits that order an archive,
	// which the active file lacks.
	pattern func() *regexp.Regexp
}

// A foreignFile is one file of another system's log.
type foreignFile struct {
	name  string
	size  int64
	log   string
	order []string // of an archive: numbers without leading zeros
}

// compare puts a log's archives in order, and its active file last.
func (f foreignFile) compare(other foreignFile) int {
	return cmp.Or(
		strings.Compare(f.log, other.log),
		cmp.Compare(len(other.order), len(f.order)),
		slices.CompareFunc(f.order, other.order, func(a, b string) int {
			return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b))
		}))
}

// list returns the log's files in dir, oldest first, and the names of the others.
func (n fileNaming) list(dir string) (files []foreignFile, others []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		parts := n.pattern().FindStringSubmatch(entry.Name())
		if parts == nil || entry.IsDir() {
			others = append(others, entry.Name())
			continue
		}
		file := foreignFile{name: entry.Name(), log: parts[1]}
		for _, digits := range parts[2:] {
			if digits != "" {
				file.order = append(file.order, strings.TrimLeft(digits, "0"))
			}
		}
		if info, err := os.Stat(filepath.Join(dir, file.name)); err == nil { // else reading it reports why
			file.size = info.Size()
		}
		files = append(files, file)
	}
	slices.SortStableFunc(files, foreignFile.compare)
	return files, others, err
}

// A foreignLog is the files to verify, and the report on them.
type foreignLog struct {
	ctx      context.Context
	progress func(done, total int64)
	naming   fileNaming
	path     string
	dir      string
	files    []foreignFile
	// continues is set for one file that has older ones beside it.
	continues bool

	done, total int64
	malformed   bool
	report      Report
}

// openForeign lists the files to verify. path is one file, or a folder with a log and
// its archives.
func openForeign(ctx context.Context, path string, n fileNaming, opts Options) (*foreignLog, error) {
	if len(opts.Checkpoints) > 0 || opts.Endorser != nil || opts.Keep != 0 {
		return nil, fmt.Errorf("a %s log has no checkpoints, endorsements or pruning records to check; leave those out", n.system)
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	l := &foreignLog{ctx: ctx, progress: opts.Progress, naming: n, path: path, dir: path}
	if !info.IsDir() {
		l.dir, l.files, l.total = filepath.Dir(path), []foreignFile{{name: filepath.Base(path)}}, info.Size()
		beside, _, _ := n.list(l.dir) // a folder that cannot be listed shows no older files
		l.continues = slices.IndexFunc(beside, func(f foreignFile) bool { return f.name == l.files[0].name }) > 0
		return l, nil
	}
	files, others, err := n.list(path)
	if err != nil {
		return nil, err
	}
	if len(files) == 0 {
		return nil, fmt.Errorf("%s holds no %s log, which has a name such as %s; to verify a file of another name, give its path",
			path, n.system, n.example)
	}
	for i, file := range files {
		// A crash while compressing leaves an archive twice, and the plain one is whole.
		if i > 0 && strings.TrimSuffix(file.name, filepath.Ext(file.name)) == files[i-1].name && file.compare(files[i-1]) == 0 {
			others = append(others, file.name)
			continue
		}
		l.files, l.total = append(l.files, file), l.total+file.size
	}
	if shown := min(len(others), 5); shown > 0 {
		l.report.notProved("Anything about the folder's other entries (%d), which were not read: %q.", len(others), others[:shown])
	}
	return l, nil
}

// A foreignPos is a line of one of a foreign log's files.
type foreignPos struct {
	file int
	line int64
}

func (s foreignPos) compare(other foreignPos) int {
	return cmp.Or(cmp.Compare(s.file, other.file), cmp.Compare(s.line, other.line))
}

func (l *foreignLog) addFinding(at foreignPos, kind Verdict, code, message string) {
	l.malformed = l.malformed || code == "malformed"
	l.report.add(Finding{Kind: kind, Code: code, File: l.files[at.file].name, Line: at.line, Message: message})
}

// reportReadError reports why a file could not be read from this line on.
func (l *foreignLog) reportReadError(at foreignPos, err error) {
	if _, system := errors.AsType[*fs.PathError](err); system || errors.Is(err, errLongLine) {
		l.addFinding(at, Unchecked, "unreadable", err.Error())
		return
	}
	l.addFinding(at, Tampered, "corrupt_file", "it cannot be unpacked from here on: "+err.Error())
}

// conclude puts the findings in the order of the log. Files with no line of the
// system's are more likely the wrong files than a forged log, so they are an error.
func (l *foreignLog) conclude() (*Report, error) {
	if err := l.ctx.Err(); err != nil {
		return nil, err
	}
	if l.report.Records == 0 && l.malformed {
		return nil, fmt.Errorf("%s holds no line of a %s log; check the path and the format", l.path, l.naming.system)
	}
	position := make(map[string]int, len(l.files))
	for i, file := range l.files {
		position[file.name] = i
	}
	slices.SortStableFunc(l.report.Findings, func(a, b Finding) int {
		return foreignPos{position[a.File], a.Line}.compare(foreignPos{position[b.File], b.Line})
	})
	return l.report.finish(), nil
}
