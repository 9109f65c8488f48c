//go:build linux

package main

import (
	"time"

	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/verify"
)

// checkBackup fails unless the backup is intact and has n events.
func (b *bench) checkBackup(n int) error {
	report, err := verify.Folder(b.ctx, b.scratch("backup"), verify.Options{})
	if err != nil {
		return err
	}
	return checkReport(report, n)
}

// repeatedBackup times the backup of a thousand events that follow n which are backed up.
func repeatedBackup(b *bench, n int) (s sample, err error) {
	const added = 1000
	dir, err := b.copyOfLog(n)
	if err != nil {
		return s, err
	}
	if _, err := output(b.command(dir, "backup", b.scratch("backup"))); err != nil {
		return s, err
	}
	more := func(yield func(record.Event) bool) {
		for event := range events(seed+1, added) {
			event.ID = "" // so that none is taken for a repeat
			if !yield(event) {
				return
			}
		}
	}
	if _, err := pipe(more, b.command(dir, "append")); err != nil {
		return s, err
	}
	began := time.Now()
	if _, err := output(b.command(dir, "backup", b.scratch("backup"))); err != nil {
		return s, err
	}
	s.value = time.Since(began).Seconds() * 1000
	return s, b.checkBackup(n + added)
}

// backupMemory is that of a first backup, which reads every record.
func backupMemory(b *bench, n int) (sample, error) {
	dir, err := b.copyOfLog(n)
	if err != nil {
		return sample{}, err
	}
	s, err := peakOf(b.command(dir, "backup", b.scratch("backup")))
	if err != nil {
		return s, err
	}
	return s, b.checkBackup(n)
}
