//go:build unix

package tail

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// A model writes and rotates a log at random, and disturbs the follower between any two operations.
type model struct {
	*rig
	random                            *rand.Rand
	copyTruncate, delay, dated, alike bool
	extension                         string

	writer    *os.File
	unwritten string   // the rest of a half-written line
	rotated   []string // names, oldest first
	oldCache  []byte
	want      []string
}

func (m *model) writeLines() {
	text := m.unwritten
	for range m.random.IntN(4) {
		action := fmt.Sprint("e", len(m.want))
		if m.alike || m.random.IntN(3) == 0 {
			action = "same"
		}
		m.want, text = append(m.want, action), text+events(action)
	}
	cut := len(text)
	if m.random.IntN(3) == 0 {
		cut -= m.random.IntN(min(len(text), 20) + 1)
	}
	m.writeTo(m.writer, text[:cut])
	m.unwritten = text[cut:]
}

func (m *model) finishLine() {
	m.writeTo(m.writer, m.unwritten)
	m.unwritten = ""
}

func (m *model) disturb() {
	switch n := m.random.IntN(12); {
	case m.follower == nil:
		if n < 3 {
			m.start()
		}
	case n < 5:
		logtest.Check(m.t, m.step())
	case n == 5:
		m.follower.save()
		if m.random.IntN(2) == 0 {
			m.oldCache, _ = fs.ReadFile(m.disk, folder.FollowCache) // nil before the first step
		}
	case n < 8:
		left := m.random.IntN(6)
		m.disk.Inject(func(op, _ string) bool {
			if op != "write" && op != "sync" {
				return false
			}
			left--
			return left < 0
		})
		_ = m.step() // it fails if it has enough to write
		if m.random.IntN(2) == 0 {
			m.kill()
		}
		m.mendDisk()
	case n == 8:
		m.kill()
		if cache := [][]byte{nil, m.oldCache, []byte(`{"state":{"next_seq":2}}`)}[m.random.IntN(3)]; cache != nil {
			logtest.Check(m.t, disk.WriteFile(m.disk, folder.FollowCache, cache))
		} else {
			_ = m.disk.Remove(folder.FollowCache) // if it was saved
		}
	}
}

func (m *model) compressNewest() {
	if n := len(m.rotated) - 1; m.extension != "" && n >= 0 {
		m.compress(m.rotated[n], m.extension, m.disturb)
		m.rotated[n] += m.extension
		m.disturb()
	}
}

func (m *model) rotate() {
	if m.delay {
		m.compressNewest()
	}
	name := fmt.Sprint("a.log-", 20260101+len(m.rotated))
	if !m.dated {
		name = "a.log.1"
		for i, old := range m.rotated {
			m.rotated[i] = fmt.Sprint("a.log.", len(m.rotated)-i+1, m.extension)
			m.rename(old, m.rotated[i])
			m.disturb()
		}
	}
	m.rotated = append(m.rotated, name)
	if m.copyTruncate {
		m.finishLine()
		text := m.read("a.log")
		m.write(name, text[:len(text)/2])
		m.disturb()
		m.write(name, text[len(text)/2:])
		m.disturb()
		m.truncate("a.log")
	} else {
		m.rename("a.log", name)
		m.disturb()
		next := m.open("a.log")
		m.disturb()
		m.writeLines()
		m.disturb()
		m.finishLine()
		m.writer = next
	}
	m.disturb()
	if !m.delay {
		m.compressNewest()
	}
}

func TestRandomWritesRotationsAndKills(t *testing.T) {
	t.Parallel()
	for seed := range uint64(48) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 0))
			m := &model{
				rig: newRig(t, []string{"a.log", "a.log*", "*.log"}[random.IntN(3)]), random: random,
				copyTruncate: seed&1 != 0, delay: seed&2 != 0, dated: seed&4 != 0, alike: seed&24 == 24, extension: []string{"", ".gz", ".zst"}[seed%3],
			}
			m.writer = m.open("a.log")
			for range 30 {
				if random.IntN(5) == 0 {
					m.rotate()
				} else {
					m.writeLines()
				}
				m.disturb()
			}
			m.finishLine()
			m.checkForGood(m.want...)
		})
	}
}
