package tail

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"testing"

	"github.com/auditseal/auditseal/record"
)

func FuzzSubmitter(f *testing.F) {
	f.Add("/var/log/a#1.log#3:18230:9f2c41d07be35a68+2")
	f.Fuzz(func(t *testing.T, id string) {
		given := record.Party{Kind: submitterKind, ID: id}
		if name, p, ok := parseSubmitter(given); ok && p.submitter(name) != given {
			t.Fatalf("%q came back as %q", id, p.submitter(name).ID)
		}
	})
}

// FuzzCursor checks that the lines do not depend on where the writer paused, and that the hash covers what was passed.
func FuzzCursor(f *testing.F) {
	f.Add([]byte("\x00\x00a,\"b\nc\"\n0123456789012345678901234567890123456789\nrest"), uint(7), true)
	f.Fuzz(func(t *testing.T, text []byte, pause uint, csv bool) {
		split := func(ends ...int) (lines []byte) {
			c := &cursor{hash: sha256.New()}
			for _, end := range ends {
				for r := bufio.NewReaderSize(bytes.NewReader(text[c.offset:end]), 16); ; {
					line, tooLong, err := c.next(r, lineRules{limit: 24, csv: csv})
					if err != nil {
						break
					}
					if tooLong {
						line = []byte("too long")
					}
					lines = append(append(lines, line...), '|')
				}
			}
			if want := sha256.Sum256(text[:c.offset]); !bytes.Equal(c.hash.Sum(nil), want[:]) {
				t.Fatal("the hash is not that of the bytes passed")
			}
			if same, _ := c.matches(bytes.NewReader(text)); !same {
				t.Fatal("the marks are not those of the text")
			}
			return lines
		}
		if whole, paused := split(len(text)), split(int(pause%uint(len(text)+1)), len(text)); !bytes.Equal(whole, paused) {
			t.Fatalf("%q at once, but %q with a pause", whole, paused)
		}
	})
}
