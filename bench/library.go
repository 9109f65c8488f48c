//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/verify"
)

// appendSides gives Tessera fewer events, so that every turn takes a like time.
func appendSides(writers, events, tesseraEvents int) func(*bench) ([]side, error) {
	return func(b *bench) ([]side, error) {
		ours := generate(b.scaled(events, writers))
		bodies, err := encoded(seed, len(ours))
		return []side{
			b.appending(us, auditseal.Options{}, writers, ours),
			{name: floorName, run: func() (sample, error) { return b.floor(writers, bodies) }},
			{name: tesseraName, run: func() (sample, error) {
				return b.tesseraAppend(writers, bodies[:b.scaled(tesseraEvents, writers)])
			}},
		}, err
	}
}

func optionSides(name string, opts auditseal.Options) func(*bench) ([]side, error) {
	return func(b *bench) ([]side, error) {
		const writers = 64
		events := generate(b.scaled(64_000, writers))
		return []side{b.appending(name, opts, writers, events), b.appending(us, auditseal.Options{}, writers, events)}, nil
	}
}

func (b *bench) appending(name string, opts auditseal.Options, writers int, events []auditseal.Event) side {
	return b.writing(name, opts, len(events), func(log *auditseal.Log) ([]time.Duration, error) {
		return drive(writers, len(events), func(_, i int) error {
			_, err := log.Append(b.ctx, events[i])
			return err
		})
	})
}

func enqueueSides(b *bench) ([]side, error) {
	events := generate(b.scaled(400_000, 1))
	return []side{
		b.writing(us, auditseal.Options{}, len(events), func(log *auditseal.Log) ([]time.Duration, error) {
			for i := range events {
				if err := log.Enqueue(b.ctx, events[i]); err != nil {
					return nil, err
				}
			}
			return nil, nil
		}),
		{name: slogName, run: func() (sample, error) { return b.slogFile(events) }},
	}, nil
}

// compressActive compresses the segment that a log leaves open, so that no event escapes that cost.
func compressActive(dir string) error {
	files := os.DirFS(dir)
	listing, err := segment.List(files)
	if err != nil {
		return err
	}
	_, err = segment.ReadCompressed(files, listing.Segments[len(listing.Segments)-1].First)
	return err
}

// writing times n writes to a new log, through its Close.
func (b *bench) writing(name string, opts auditseal.Options, n int, write func(*auditseal.Log) ([]time.Duration, error)) side {
	return side{name: name, run: func() (sample, error) {
		log, err := auditseal.Open(b.scratch("log"), opts)
		if err != nil {
			return sample{}, err
		}
		s, err := b.ownRate(n, func() ([]time.Duration, error) {
			waits, err := write(log)
			return waits, errors.Join(err, log.Close(), compressActive(b.scratch("log")))
		})
		if err != nil {
			return s, err
		}
		return s, b.checkLog(b.scratch("log"), n)
	}}
}

// checkLog fails unless a log is intact and holds n events besides its own.
func (b *bench) checkLog(dir string, n int) error {
	if err := b.verifyLog(dir, n); err != nil {
		return err
	}
	count, err := b.count(dir, "principal=user-*")
	if err != nil {
		return err
	}
	return expect("events", count, n)
}

func (b *bench) verifyLog(dir string, n int) error {
	report, err := verify.Folder(b.ctx, dir, verify.Options{})
	if err != nil {
		return err
	}
	return checkReport(report, n)
}

func checkReport(report *verify.Report, n int) error {
	if report.Verdict != verify.Intact || report.Records < int64(n) {
		return fmt.Errorf("verify says %s of %d records, and %d were written: %v", report.Verdict, report.Records, n, report.Findings)
	}
	return nil
}

func (b *bench) floor(writers int, bodies [][]byte) (sample, error) {
	var groups [][]byte
	for group := range slices.Chunk(bodies, writers) {
		groups = append(groups, append(bytes.Join(group, []byte("\n")), '\n'))
	}
	return b.toFile(len(bodies), func(file *os.File) ([]time.Duration, error) {
		descriptor := int(file.Fd())
		return drive(1, len(groups), func(_, i int) error {
			if _, err := file.Write(groups[i]); err != nil {
				return err
			}
			return unix.Fdatasync(descriptor)
		})
	})
}

// slogFile calls the handler itself, which spares it the Logger's look at the stack.
func (b *bench) slogFile(events []auditseal.Event) (sample, error) {
	return b.toFile(len(events), func(file *os.File) ([]time.Duration, error) {
		handler := slog.NewJSONHandler(file, nil)
		for i := range events {
			e := &events[i]
			entry := slog.NewRecord(e.Time, slog.LevelInfo, e.Action, 0)
			entry.AddAttrs(
				slog.String("event_id", e.ID), slog.String("outcome", string(e.Outcome)), slog.String("reason", e.Reason),
				slog.String("principal", e.Principal), slog.String("principal_kind", e.PrincipalKind),
				slog.String("auth_source", e.AuthSource), slog.String("tenant", e.Tenant),
				slog.String("resource", e.Resource), slog.String("resource_kind", e.ResourceKind),
				slog.String("remote_addr", e.RemoteAddr), slog.String("correlation_id", e.CorrelationID),
				slog.GroupAttrs("detail", e.Detail...),
			)
			if err := handler.Handle(b.ctx, entry); err != nil {
				return nil, err
			}
		}
		return nil, nil
	})
}

// toFile times the writing of n lines to a new file.
func (b *bench) toFile(n int, write func(*os.File) ([]time.Duration, error)) (sample, error) {
	file, err := os.Create(b.scratch("lines"))
	if err != nil {
		return sample{}, err
	}
	defer file.Close()
	s, err := rate(n, func() ([]time.Duration, error) { return write(file) })
	if err != nil {
		return s, err
	}
	written, err := os.ReadFile(file.Name())
	return s, errors.Join(err, expect("lines", bytes.Count(written, []byte("\n")), n))
}

func verifySides(b *bench) ([]side, error) {
	n := b.scaled(million, 1)
	dir, err := b.sharedLog(n)
	if err != nil {
		return nil, err
	}
	if err := b.verifyLog(dir, n); err != nil { // warms the cache
		return nil, err
	}
	theirs := side{name: tesseraName}
	if b.peers {
		theirs.run, err = b.tesseraVerify(n)
	}
	return []side{{name: us, run: func() (sample, error) {
		return b.ownRate(n, func() ([]time.Duration, error) { return nil, b.verifyLog(dir, n) })
	}}, theirs}, err
}
