package backup

import (
	"bufio"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"strings"

	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// sealedPeople has the people's keys of an encrypted backup. Each is encrypted by itself, so that
// a run, which cannot decrypt, can remove one and keep the others. Its lines are
//
//	batch RECIPIENTS KEY SUM
//	person ID LINE SUM
//
// KEY is a random AES-256 key, encrypted for the recipients. LINE is a line of private/people,
// encrypted by AES-GCM under the key of the batch above it, with ID as additional data. ID is
// no secret, since the records have it. The checksum of a person's line also covers its batch's.
const sealedPeople = folder.Encrypted + "/people"

var errBadLine = errors.New("a line of " + sealedPeople + " is damaged")

type batch struct {
	recipients string // their fingerprint
	key        []byte // encrypted
	sum        string
}

type sealedLine struct {
	batch  *batch
	id     string
	sealed []byte
}

func fingerprint(text string) string {
	sum := sha256.Sum256([]byte(text))
	return fmt.Sprintf("%x", sum[:8])
}

// formatLine returns a line and its checksum, which also covers within.
func formatLine(within, kind, name string, data []byte) (text, sum string) {
	text = kind + " " + name + " " + base64.RawStdEncoding.EncodeToString(data)
	sum = fingerprint(within + text)
	return text + " " + sum + "\n", sum
}

// sealedLines yields the people of an encrypted backup. After [errBadLine] the caller may go on.
func sealedLines(fsys fs.FS) iter.Seq2[*sealedLine, error] {
	return func(yield func(*sealedLine, error) bool) {
		file, err := fsys.Open(sealedPeople)
		if err != nil {
			if !errors.Is(err, fs.ErrNotExist) {
				yield(nil, err)
			}
			return
		}
		defer file.Close()
		lines, current := bufio.NewScanner(file), new(batch)
		lines.Buffer(nil, 1<<30)
		for lines.Scan() {
			fields := append(strings.Split(lines.Text(), " "), "", "", "")
			data, _ := base64.RawStdEncoding.DecodeString(fields[2]) // the checksum tells
			if _, sum := formatLine("", "batch", fields[1], data); sum == fields[3] {
				current = &batch{fields[1], data, sum}
				continue
			}
			l, err := &sealedLine{current, fields[1], data}, error(nil)
			if _, sum := formatLine(current.sum, "person", l.id, data); sum != fields[3] {
				l, err = nil, errBadLine
			}
			if !yield(l, err) {
				return
			}
		}
		if err := lines.Err(); err != nil {
			yield(nil, err)
		}
	}
}

func newCipher(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// A sealedWriter writes [sealedPeople]. Flushing out reports any write that failed.
type sealedWriter struct {
	out   *bufio.Writer
	opts  Options
	batch *batch // of the last line
	fresh *batch
	aead  cipher.AEAD // of fresh
}

func (w *sealedWriter) keep(l *sealedLine) {
	if l.batch != w.batch {
		text, sum := formatLine("", "batch", l.batch.recipients, l.batch.key)
		w.batch, l.batch.sum = l.batch, sum
		_, _ = w.out.WriteString(text)
	}
	text, _ := formatLine(l.batch.sum, "person", l.id, l.sealed)
	_, _ = w.out.WriteString(text)
}

func (w *sealedWriter) add(k privacy.KeyLine) error {
	if w.fresh == nil {
		key := make([]byte, 32)
		rand.Read(key)
		encrypted, err := w.opts.Encrypt(key)
		if err != nil {
			return err
		}
		if w.aead, err = newCipher(key); err != nil {
			return err
		}
		w.fresh = &batch{recipients: fingerprint(w.opts.Recipients), key: encrypted}
	}
	w.keep(&sealedLine{w.fresh, k.ID, w.aead.Seal(nil, nil, k.Text, []byte(k.ID))})
	return nil
}
