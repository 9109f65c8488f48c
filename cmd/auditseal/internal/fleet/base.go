package fleet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"testing/fstest"

	"github.com/klauspost/compress/s2"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/internal/storage/folder"
)

// baseKey names a part of a journal of a log that was pruned before it joined.
func baseKey(log string, journal folder.Journal, part int) string {
	key := "base." + log + "." + string(journal)
	if part == 0 {
		return key
	}
	return fmt.Sprint(key, ".", part)
}

// putBase stores a journal in parts that the server takes. An empty one ends
// them, since an earlier attempt may have left more.
func (b *broker) putBase(ctx context.Context, found *stores, log string, journal folder.Journal, text []byte) error {
	parts := slices.Collect(slices.Chunk(text, maxDataSize(b.maxMessageSize(found.changes))))
	for i, part := range append(parts, nil) {
		if _, err := found.bucket.Put(ctx, baseKey(log, journal, i), s2.EncodeBetter(nil, part)); err != nil {
			return err
		}
	}
	return nil
}

// readBase returns the journals that putBase stored.
func readBase(ctx context.Context, found *stores, log string) (fs.FS, error) {
	journals := fstest.MapFS{}
	for _, journal := range folder.Journals {
		file := new(fstest.MapFile)
		for i := 0; ; i++ {
			entry, err := found.bucket.Get(ctx, baseKey(log, journal, i))
			if errors.Is(err, jetstream.ErrKeyNotFound) && i == 0 {
				break
			} else if err != nil {
				return nil, fmt.Errorf("read %s from the bucket: %w", baseKey(log, journal, i), err)
			}
			if size, err := s2.DecodedLen(entry.Value()); err != nil || size > maxBatchBytes-len(file.Data) {
				return nil, s2.ErrCorrupt
			}
			part, err := s2.Decode(nil, entry.Value())
			if err != nil {
				return nil, err
			}
			journals[string(journal)], file.Data = file, append(file.Data, part...)
			if len(part) == 0 {
				break
			}
		}
	}
	return journals, nil
}
