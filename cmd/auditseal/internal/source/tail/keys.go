package tail

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io/fs"
	"maps"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// streamKeys is the content of [folder.FollowKeys]: the keys of the hashes in positions.
//
// Without a key, a position would let any reader test guesses at a value that was screened out or
// erased. So each stream has its own, which is deleted once the stream's file is gone. The keys come
// from a one-way chain, so that a backup also has those of the streams that began after it.
type streamKeys struct {
	// Cache authenticates the position file.
	Cache []byte `json:"cache"`
	// Chain gives the keys of the streams from Next on. Kept has those of earlier ones that are not closed.
	Next  int64            `json:"next"`
	Chain []byte           `json:"chain"`
	Kept  map[int64][]byte `json:"kept"`
	Check []byte           `json:"check"` // of the rest, to notice damage
}

func newKeys() *streamKeys {
	return &streamKeys{Cache: []byte(rand.Text()), Next: 1, Chain: []byte(rand.Text())}
}

// readKeys returns nil if the file is missing or damaged.
func readKeys(fsys fs.FS) (*streamKeys, error) {
	text, err := fs.ReadFile(fsys, folder.FollowKeys)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return parseKeys(text), nil
}

func parseKeys(text []byte) *streamKeys {
	k := new(streamKeys)
	if json.Unmarshal(text, k) != nil || !bytes.Equal(k.Check, k.checksum()) {
		return nil
	}
	return k
}

// SoundKeys reports whether text is an undamaged [folder.FollowKeys].
func SoundKeys(text []byte) bool { return parseKeys(text) != nil }

func (k *streamKeys) checksum() []byte {
	h := sha256.New()
	_ = json.MarshalWrite(h, []any{k.Cache, k.Next, k.Chain, k.Kept}, json.Deterministic(true)) // plain data, into a hash
	return h.Sum(nil)
}

func (k *streamKeys) save(fsys disk.FS) error {
	k.Check = k.checksum()
	text, err := json.Marshal(k, json.Deterministic(true))
	if err != nil {
		return err
	}
	return disk.WriteFile(fsys, folder.FollowKeys, append(text, '\n'))
}

func derive(key []byte, purpose string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(purpose))
	return h.Sum(nil)
}

// of returns a stream's key. In place of one that is deleted it returns another, which no position matches.
func (k *streamKeys) of(number int64) []byte {
	if key := k.Kept[number]; key != nil {
		return key
	} else if number < k.Next {
		return derive(k.Cache, "deleted")
	}
	link := k.Chain
	for range number - k.Next {
		link = derive(link, "next")
	}
	return derive(link, "stream")
}

// keeping returns the keys without those of the streams up to last that are not among open.
func (k *streamKeys) keeping(open map[int64]*stream, last int64) (rest *streamKeys, changed bool) {
	rest = &streamKeys{Cache: k.Cache, Next: k.Next, Chain: k.Chain, Kept: map[int64][]byte{}}
	maps.Copy(rest.Kept, k.Kept)
	for ; rest.Next <= last; rest.Next++ {
		rest.Kept[rest.Next], rest.Chain = derive(rest.Chain, "stream"), derive(rest.Chain, "next")
	}
	all := len(rest.Kept)
	maps.DeleteFunc(rest.Kept, func(number int64, _ []byte) bool { return open[number] == nil })
	return rest, len(rest.Kept) < all
}
