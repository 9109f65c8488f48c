package folder

import (
	"io/fs"
	"slices"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Keyring checks the signatures of a folder's lines, in any order. It reads the keys when
// they are first needed, and finds the rotations that keys.jsonl lacks among the records.
// Several goroutines may use it at once.
type Keyring struct {
	fsys fs.FS

	mu       sync.Mutex
	history  *keys.History // never changed in place
	searched int64         // the seq before which the records have no further rotation
}

// NewKeyring returns the keyring of a folder. If known is nil, it starts from log.pub.
func NewKeyring(fsys fs.FS, known *keys.History) *Keyring {
	return &Keyring{fsys: fsys, history: known}
}

// Check is [keys.History.Check].
func (k *Keyring) Check(ends *line.Ends) error {
	history, err := k.historyFor(ends)
	if err != nil {
		return err
	}
	return history.Check(ends)
}

// Public returns the log's first keys.
func (k *Keyring) Public() (*keys.Public, error) {
	history, err := k.historyFor(new(line.Ends))
	if err != nil {
		return nil, err
	}
	return history.Public, nil
}

func (k *Keyring) historyFor(ends *line.Ends) (*keys.History, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.history == nil {
		public, err := ReadPublic(k.fsys)
		if err != nil {
			return nil, err
		}
		k.history, _ = ReadHistory(k.fsys, public) // the records make up for a damaged journal
	}
	if ends.Key > k.history.Current() && ends.Seq > k.searched {
		if journal, _ := ReadHistory(k.fsys, k.history.Public); journal.Current() > k.history.Current() {
			k.history = journal
		}
		if ends.Key > k.history.Current() {
			k.addRotationsBefore(ends.Seq)
		}
	}
	return k.history, nil
}

// addRotationsBefore skips what it cannot read, since a key that is missing only fails a check.
func (k *Keyring) addRotationsBefore(end int64) {
	history := &keys.History{Public: k.history.Public, Handovers: slices.Clip(k.history.Handovers)}
	listing, _ := segment.List(k.fsys)
	var next int64 // how far the last segment was read, so that it is not read again for each line
	for _, info := range listing.Segments[max(listing.Find(max(history.LastSeq(), k.searched)), 0):] {
		if info.First >= end {
			break
		}
		next = info.First
		for ends, err := range SegmentLines(k.fsys, info) {
			if err == nil && system.Is[system.Rotated](ends) {
				_ = history.Add(ends.Line) // refused if it is known, or forged
			}
			if err == nil && ends.Seq == next {
				next++
			}
		}
	}
	k.history, k.searched = history, max(end, next)
}
