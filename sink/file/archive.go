package file

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

const stampLayout = "20060102_150405"

// An archive manages the rolled files. It compresses and prunes them in the background, so
// that no record waits for that.
type archive struct {
	Options
	names *regexp.Regexp
	work  chan struct{}
	stop  func() // nil until it is started
	last  int    // the highest number given to a file
}

// A rolledFile is one rolled file, which a crash may have left both plain and compressed.
type rolledFile struct {
	number int
	at     time.Time
	paths  []string
	plain  string
}

func newArchive(o Options) *archive {
	pattern := `^` + regexp.QuoteMeta(o.Prefix) + `-(\d{8}_\d{6})-(\d{1,9})\.` + regexp.QuoteMeta(o.Extension) + `(\.gz|\.zst)?$`
	return &archive{Options: o, names: regexp.MustCompile(pattern), work: make(chan struct{}, 1)}
}

func (a *archive) currentPath() string {
	return filepath.Join(a.Directory, a.Prefix+"-current."+a.Extension)
}

// overdue reports whether a file that was last written then belongs to an earlier interval.
func (a *archive) overdue(then time.Time) bool {
	return a.Interval > 0 && then.Before(time.Now().Truncate(a.Interval))
}

// nextPath numbers files upwards, so that their order does not rest on the clock.
func (a *archive) nextPath() (string, error) {
	err := a.loadLastNumber()
	a.last++
	name := fmt.Sprintf("%s-%s-%d.%s", a.Prefix, time.Now().UTC().Format(stampLayout), a.last, a.Extension)
	return filepath.Join(a.Directory, name), err
}

// loadLastNumber raises last to the highest number in the directory.
func (a *archive) loadLastNumber() error {
	files, err := a.list()
	if len(files) > 0 {
		a.last = max(a.last, files[len(files)-1].number)
	}
	return err
}

// list returns the rolled files, oldest first.
func (a *archive) list() (files []rolledFile, err error) {
	entries, err := os.ReadDir(a.Directory)
	for _, entry := range entries {
		parts := a.names.FindStringSubmatch(entry.Name())
		if parts == nil || !entry.Type().IsRegular() {
			continue
		}
		at, err := time.Parse(stampLayout, parts[1])
		if err != nil {
			continue
		}
		number, _ := strconv.Atoi(parts[2])
		if n := len(files); n == 0 || files[n-1].number != number || !files[n-1].at.Equal(at) {
			files = append(files, rolledFile{number: number, at: at})
		}
		f, path := &files[len(files)-1], filepath.Join(a.Directory, entry.Name())
		f.paths = append(f.paths, path)
		if parts[3] == "" {
			f.plain = path
		}
	}
	slices.SortStableFunc(files, func(a, b rolledFile) int { return cmp.Compare(a.number, b.number) })
	return files, err
}

// start runs compressAndPrune now, after each roll, and once a minute, until stop is
// called.
func (a *archive) start() {
	stopping, stopped := make(chan struct{}), make(chan struct{})
	a.stop = sync.OnceFunc(func() {
		close(stopping)
		<-stopped
	})
	go func() {
		defer close(stopped)
		for {
			if err := a.compressAndPrune(); err != nil {
				a.Logger.Warn("auditseal: a file sink could not compress or delete its rolled files", "directory", a.Directory, "error", err)
			}
			select {
			case <-a.work:
			case <-time.After(time.Minute):
			case <-stopping:
				if len(a.work) == 0 {
					return
				}
				<-a.work
			}
		}
	}()
}

func (a *archive) wake() {
	select {
	case a.work <- struct{}{}:
	default:
	}
}

func (a *archive) compressAndPrune() error {
	files, err := a.list()
	for i, f := range files {
		switch {
		case a.MaxFiles > 0 && len(files)-i > a.MaxFiles, a.Keep > 0 && time.Since(f.at) > a.Keep:
			for _, path := range f.paths {
				err = errors.Join(err, os.Remove(path))
			}
		case a.Compress != "" && f.plain != "":
			err = errors.Join(err, a.compressFile(f.plain))
		}
	}
	return err
}

// compressFile replaces a plain file, which stays until the compressed one is durable.
func (a *archive) compressFile(plain string) error {
	partial, compressed := filepath.Join(a.Directory, "."+a.Prefix+"."+a.Extension+".partial"), plain+".gz"
	if a.Compress == Zstd {
		compressed = plain + ".zst"
	}
	out, err := os.OpenFile(partial, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, fileMode)
	if err != nil {
		return err
	}
	if err := disk.Install(out, compressed, func(w io.Writer) error { return a.compress(w, plain) }); err != nil {
		return err
	}
	return os.Remove(plain)
}

func (a *archive) compress(out io.Writer, plain string) error {
	in, err := os.Open(plain)
	if err != nil {
		return err
	}
	defer in.Close()
	var compressor io.WriteCloser = gzip.NewWriter(out)
	if a.Compress == Zstd {
		if compressor, err = zstd.NewWriter(out, zstd.WithEncoderConcurrency(1)); err != nil {
			return err
		}
	}
	_, err = io.Copy(compressor, in)
	return errors.Join(err, compressor.Close())
}
