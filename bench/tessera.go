//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/tessera"
	"github.com/transparency-dev/tessera/api"
	"github.com/transparency-dev/tessera/client"
	"github.com/transparency-dev/tessera/fsck"
	"github.com/transparency-dev/tessera/storage/posix"
	"golang.org/x/mod/sumdb/note"
	"k8s.io/klog/v2"

	"github.com/auditseal/auditseal/record"
)

const tesseraOrigin = "bench"

// tesseraKeys are the same in every run, so that a kept log still verifies.
func tesseraKeys() (note.Signer, note.Verifier, error) {
	private, public, err := note.GenerateKey(rand.NewChaCha8([32]byte{}), tesseraOrigin)
	if err != nil {
		return nil, nil, err
	}
	signer, err := note.NewSigner(private)
	if err != nil {
		return nil, nil, err
	}
	verifier, err := note.NewVerifier(public)
	return signer, verifier, err
}

// withTessera opens a new log for use, and then waits for its last checkpoint.
func (b *bench) withTessera(dir string, batch int, use func(*tessera.Appender) error) error {
	klog.LogToStderr(false)
	klog.SetOutput(io.Discard)
	ctx, cancel := context.WithCancel(b.ctx)
	defer cancel()
	signer, _, err := tesseraKeys()
	if err != nil {
		return err
	}
	driver, err := posix.New(ctx, posix.Config{Path: dir})
	if err != nil {
		return err
	}
	// Writers have equal shares, so every batch fills. An age that ran out
	// sooner could only split batches.
	opts := tessera.NewAppendOptions().WithCheckpointSigner(signer).
		WithBatching(uint(batch), time.Second).WithCheckpointInterval(time.Second)
	appender, shutdown, _, err := tessera.NewAppender(ctx, driver, opts)
	if err != nil {
		return err
	}
	if err := use(appender); err != nil {
		return err
	}
	return shutdown(ctx)
}

// tesseraAppend stops the clock at the last index, since the wait for a checkpoint is idle.
func (b *bench) tesseraAppend(writers int, bodies [][]byte) (s sample, err error) {
	dir := b.scratch("tessera")
	err = b.withTessera(dir, writers, func(appender *tessera.Appender) (err error) {
		s, err = rate(len(bodies), func() ([]time.Duration, error) {
			return drive(writers, len(bodies), func(_, i int) error {
				_, err := appender.Add(b.ctx, tessera.NewEntry(bodies[i]))()
				return err
			})
		})
		return err
	})
	if err != nil {
		return s, err
	}
	return s, b.fsck(dir, len(bodies), 1)
}

// tesseraVerify builds a log, and finds the number of workers that suits fsck best.
func (b *bench) tesseraVerify(n int) (func() (sample, error), error) {
	dir, err := b.kept("tessera", n, func(dir string) error {
		return b.withTessera(dir, 4096, func(appender *tessera.Appender) error {
			var last tessera.IndexFuture
			err := eachEncoded(events(seed, n), func(_ record.Event, body []byte) error {
				last = appender.Add(b.ctx, tessera.NewEntry(bytes.Clone(body)))
				return nil
			})
			if err == nil {
				_, err = last()
			}
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	check := func(workers int) (sample, error) {
		return rate(n, func() ([]time.Duration, error) { return nil, b.fsck(dir, n, workers) })
	}
	best, fastest := 1, 0.0
	for _, workers := range []int{1, 1, runtime.NumCPU(), 4 * runtime.NumCPU()} { // the first warms the cache
		s, err := check(workers)
		if err != nil {
			return nil, err
		}
		if s.value > fastest {
			best, fastest = workers, s.value
		}
	}
	return func() (sample, error) { return check(best) }, nil
}

func (b *bench) fsck(dir string, n, workers int) error {
	_, verifier, err := tesseraKeys()
	if err != nil {
		return err
	}
	files := client.FileFetcher{Root: dir}
	checkpoint, _, _, err := client.FetchCheckpoint(b.ctx, files.ReadCheckpoint, verifier, tesseraOrigin)
	if err != nil {
		return err
	}
	check := fsck.New(tesseraOrigin, verifier, files, leafHashes, fsck.Opts{N: uint(workers)})
	return errors.Join(check.Check(b.ctx), expect("entries", int(checkpoint.Size), n))
}

func leafHashes(raw []byte) ([][]byte, error) {
	var bundle api.EntryBundle
	if err := bundle.UnmarshalText(raw); err != nil {
		return nil, err
	}
	hashes := make([][]byte, len(bundle.Entries))
	for i, entry := range bundle.Entries {
		hashes[i] = rfc6962.DefaultHasher.HashLeaf(entry)
	}
	return hashes, nil
}
