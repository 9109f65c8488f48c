// Package file delivers records as lines of a file: one at a fixed path, or a
// series that is rolled, compressed and pruned. A file must have no other writer.
package file

import (
	"bytes"
	"cmp"
	"context"
	"os"
	"time"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/blocking"
)

// A Sink appends a line for each record.
type Sink struct {
	options Options
	sync    bool
	header  []byte
	archive *archive // nil for a fixed path

	runner blocking.Runner // since a disk can hang
	// A running job owns these.
	current currentFile
	buffer  []byte
}

// New fails if the file cannot be opened, or lies in a log's folder. It creates
// a directory for rolling files, but not the one that a fixed path lies in.
//
// Nothing is repaired, compressed or deleted before the first Deliver, so the sink
// that this one is to replace may still be open.
func New(o Options) (*Sink, error) {
	if err := o.complete(); err != nil {
		return nil, err
	}
	if err := folder.CheckOutside(cmp.Or(o.Path, o.Directory), ""); err != nil {
		return nil, err
	}
	s := &Sink{options: o, sync: !o.NoSync, current: currentFile{path: o.Path}}
	if o.Directory != "" {
		if err := disk.MakeDirectory(o.Directory); err != nil {
			return nil, err
		}
		s.archive = newArchive(o)
		s.current.path = s.archive.currentPath()
	}
	file, err := openRegular(s.current.path)
	if err != nil {
		return nil, err
	}
	return s, file.Close()
}

// SetHeader sets the first line of each file.
func (s *Sink) SetHeader(header []byte) { s.header = append(bytes.Clone(header), '\n') }

// Deliver implements [sink.Sink]. It first reopens a file that was moved or
// removed, and rolls one that is due, even if the batch is empty.
func (s *Sink) Deliver(ctx context.Context, batch []sink.Message) error {
	if err := s.runner.Wait(ctx); err != nil {
		return err
	}
	if a := s.archive; a != nil && a.stop == nil {
		if err := s.runner.Run(ctx, a.loadLastNumber); err != nil { // before any file is pruned
			return err
		}
		a.start()
	}
	s.buffer = s.buffer[:0]
	for i := range batch {
		s.buffer = append(append(s.buffer, batch[i].Body...), '\n')
	}
	return s.runner.Run(ctx, s.write)
}

// write appends the buffer, and rolls whenever the file is full or overdue. A line longer
// than MaxSize gets a file of its own.
func (s *Sink) write() error {
	for rest := s.buffer; ; {
		if err := s.current.ensureOpen(); err != nil {
			return err
		}
		size := s.bytesThatFit(rest)
		if s.current.size > 0 && (size == 0 && len(rest) > 0 || s.archive != nil && s.archive.overdue(s.current.written)) {
			if err := s.roll(); err != nil {
				return err
			}
			continue
		}
		if len(rest) == 0 {
			return nil
		}
		if size == 0 {
			size = bytes.IndexByte(rest, '\n') + 1
		}
		if err := s.current.append(s.header, rest[:size], s.sync); err != nil {
			return err
		}
		if rest = rest[size:]; len(rest) == 0 {
			return nil
		}
	}
}

// bytesThatFit returns the length of the first lines that the current file has room for.
func (s *Sink) bytesThatFit(lines []byte) int {
	if s.archive == nil {
		return len(lines)
	}
	room := s.archive.MaxSize - max(s.current.size, int64(len(s.header)))
	return bytes.LastIndexByte(lines[:max(0, min(room, int64(len(lines))))], '\n') + 1
}

func (s *Sink) roll() error {
	name, err := s.archive.nextPath()
	if err != nil {
		return err
	}
	if err := s.current.close(); err != nil {
		return err
	}
	// Opening the next file makes the new name durable.
	if err := os.Rename(s.current.path, name); err != nil {
		return err
	}
	s.archive.wake()
	return nil
}

// Acknowledges reports whether each batch is synced.
func (s *Sink) Acknowledges() bool { return s.sync }

// closeTimeout is how long Reopen and Close wait for a disk that hangs.
const closeTimeout = 10 * time.Second

// Reopen implements [sink.Reopener]. If it fails, each Deliver tries again.
func (s *Sink) Reopen() error {
	return s.runWithTimeout(func() error {
		if err := s.current.close(); err != nil {
			return err
		}
		return s.current.ensureOpen()
	})
}

// Close closes the file, and waits until rolled files are compressed.
func (s *Sink) Close() error {
	err := s.runWithTimeout(s.current.close)
	if s.archive != nil && s.archive.stop != nil {
		s.archive.stop()
	}
	return err
}

func (s *Sink) runWithTimeout(job func() error) error {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	return s.runner.Run(ctx, job)
}
