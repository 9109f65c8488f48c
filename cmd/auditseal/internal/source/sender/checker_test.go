package sender

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

var (
	billing  = record.Party{Kind: auth.KindCertificate, ID: "billing"}
	stranger = record.Party{Kind: auth.KindToken, ID: "billing"}
)

// An origin is a closed log that sends its lines.
type origin struct {
	dir   string
	lines []string
}

// newOrigin returns record 0, and then rounds of a commit of size events and a rotation.
func newOrigin(t *testing.T, opts auditseal.Options, rounds, size int) *origin {
	return (&origin{dir: logtest.Dir(t)}).grow(t, opts, rounds, size)
}

func (o *origin) grow(t *testing.T, opts auditseal.Options, rounds, size int) *origin {
	log := logtest.Open(t, o.dir, opts)
	for range rounds {
		_, err := log.AppendBatch(t.Context(), logtest.Events(size))
		logtest.Check(t, err)
		_, err = log.RotateKey(t.Context())
		logtest.Check(t, err)
	}
	logtest.Check(t, log.Close())
	o.lines = nil
	for _, stored := range logtest.Records(t, os.DirFS(o.dir)) {
		o.lines = append(o.lines, string(stored.Line))
	}
	return o
}

func (o *origin) key(t *testing.T) Key { return parsed(t, logtest.Read(t, o.dir, "log.pub"), nil) }

func parsed(t *testing.T, text, history []byte) Key {
	key, err := ParseKey(text, history)
	logtest.Check(t, err)
	return key
}

type rig struct {
	*Checker
	t        *testing.T
	settings Settings
	mu       sync.Mutex
	raised   []string
}

func newRig(t *testing.T, senders ...Sender) *rig {
	for i := range senders {
		senders[i].Name = cmp.Or(senders[i].Name, "billing")
	}
	r := &rig{t: t, settings: Settings{Senders: senders, Folder: t.TempDir()}}
	r.restart()
	t.Cleanup(func() { r.Close() })
	return r
}

func (r *rig) restart() {
	if r.Checker != nil {
		logtest.Check(r.t, r.Close())
	}
	r.Checker = New(r.settings, func(subject, message string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.raised = append(r.raised, subject+": "+message)
	})
}

func (r *rig) send(by record.Party, lines ...string) {
	var items []reader.Item
	for batch, err := range reader.Read(strings.NewReader(strings.Join(lines, "\n")), reader.Options{Repair: true}) {
		logtest.Check(r.t, err)
		items = append(items, batch.Items...)
	}
	r.Inspect(&auth.Caller{Party: by}, items)
}

func (r *rig) alerts() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.raised)
}

// expect ends the test unless the alerts since the last call are one for each text.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	if got := r.alerts(); !slices.EqualFunc(got, want, strings.Contains) {
		r.t.Fatalf("raised %q, want %q", got, want)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.raised = nil
}

func (r *rig) waiting() int {
	r.logs.mu.Lock()
	defer r.logs.mu.Unlock()
	return len(r.logs.tails)
}

// forgeAfter returns an unsigned line that is chained to before.
func forgeAfter(t *testing.T, before string) string {
	r, err := record.Parse([]byte(before))
	logtest.Check(t, err)
	head, _, _ := strings.Cut(before, `,"prev_hash":`)
	head = strings.Replace(head, fmt.Sprintf(`"seq":%d,`, r.Seq), fmt.Sprintf(`"seq":%d,`, r.Seq+1), 1)
	var ends line.Ends
	ends.Scan([]byte(before))
	clock, _ := hlc.ParseStored(ends.HLC)
	head = strings.Replace(head, string(ends.HLC), string((clock + 1).Append(nil)), 1)
	head = regexp.MustCompile(`"action":"[^"]*"`).ReplaceAllString(head, `"action":"forged"`)
	return fmt.Sprintf(`%s,"prev_hash":"%x"}`, head, sha256.Sum256([]byte(before)))
}

func TestHonestStreamsRaiseNothing(t *testing.T) {
	o := newOrigin(t, auditseal.Options{}, 5, 7)
	for seed := range uint64(12) {
		random, r := rand.New(rand.NewPCG(seed, 0)), newRig(t, Sender{Key: o.key(t), Submitter: billing})
		for reached := 0; reached < len(o.lines); {
			from := reached
			switch random.IntN(6) {
			case 0:
				r.restart()
			case 1:
				r.Replace(r.settings)
			case 2, 3:
				from = random.IntN(reached + 1)
			}
			to := min(from+1+random.IntN(12), len(o.lines))
			r.send(billing, o.lines[from:to]...)
			reached = max(reached, to)
		}
		r.expect()
		if r.waiting() > 0 {
			t.Fatalf("seed %d: lines still wait for a signature", seed)
		}
	}
}

func TestConnectionsThatOverlap(t *testing.T) {
	o := newOrigin(t, auditseal.Options{}, 5, 7)
	r := newRig(t, Sender{Key: o.key(t)})
	var group sync.WaitGroup
	for size := range 4 {
		group.Go(func() {
			for lines := range slices.Chunk(o.lines, size+1) {
				r.send(billing, lines...)
			}
		})
	}
	group.Wait()
	r.expect()
	if r.waiting() > 0 {
		t.Error("lines still wait for a signature")
	}
}

func TestEveryAlteredOrMissingLineIsNoticed(t *testing.T) {
	o := newOrigin(t, auditseal.Options{}, 3, 3)
	for at := range o.lines {
		altered := slices.Clone(o.lines)
		altered[at] = strings.Replace(altered[at], `"success"`, `"failure"`, 1)
		streams := map[string][]string{"altered": altered, "altered when sent again": slices.Concat(o.lines, altered)}
		if at > 0 && at < len(o.lines)-1 {
			streams["missing"] = slices.Delete(slices.Clone(o.lines), at, at+1)
		}
		for name, stream := range streams {
			for _, size := range []int{1, 100} {
				r := newRig(t, Sender{Key: o.key(t)})
				r.settings.Folder = ""
				r.restart()
				for lines := range slices.Chunk(stream, size) {
					r.send(stranger, lines...)
				}
				if r.alerts() == nil {
					t.Errorf("line %d %s, %d at a time: no alert", at, name, size)
				}
			}
		}
	}
}

func TestAGapAcrossARestart(t *testing.T) {
	o := newOrigin(t, auditseal.Options{}, 3, 3)
	r := newRig(t, Sender{Key: o.key(t)})
	r.send(billing, o.lines[:5]...)
	r.restart()
	r.send(billing, o.lines[7:]...)
	r.expect("billing: records 5 to 6 of the log")
	r.send(billing, o.lines[5:7]...) // a replay fills it, once it reaches a line that is known
	r.send(billing, o.lines[7])
	r.expect()
	if r.waiting() > 0 {
		t.Error("lines still wait for a signature")
	}
}

func TestALogPutBackFromACopy(t *testing.T) {
	o := newOrigin(t, auditseal.Options{}, 1, 3)
	restored := &origin{dir: logtest.Save(t, logtest.Load(t, o.dir))}
	r := newRig(t, Sender{Key: o.key(t)})
	r.send(billing, o.grow(t, auditseal.Options{}, 1, 5).lines[:10]...)
	r.restart()
	restored.grow(t, auditseal.Options{}, 3, 2)
	r.send(billing, restored.lines[5:7]...)
	r.expect("two different records claim seq 5")
	r.restart()
	r.send(billing, restored.lines[7:]...)
	r.expect()
}

func TestUnsignedForgeries(t *testing.T) {
	o := newOrigin(t, auditseal.Options{}, 2, 3)
	forged := forgeAfter(t, o.lines[4])

	r := newRig(t, Sender{Key: o.key(t)})
	r.send(billing, o.lines[:5]...)
	r.send(stranger, forged)
	r.send(billing, o.lines[5:]...)
	r.expect("two different records claim seq 5")

	r = newRig(t, Sender{Key: o.key(t)})
	r.send(billing, o.lines[:5]...)
	r.send(stranger, strings.Replace(forged, `"seq":5,`, `"seq":5000000,`, 1))
	r.expect("records 5 to 4999999")
	r.restart()
	r.send(billing, o.lines[6:]...)
	r.expect("records 5 to 5 ")

	r = newRig(t, Sender{Key: o.key(t), Wait: 100 * time.Millisecond})
	r.send(billing, o.lines[:5]...)
	logtest.Eventually(t, "a chain that is never signed is reported", func() bool {
		r.send(stranger, forged)
		forged = forgeAfter(t, forged)
		return r.alerts() != nil
	})
	r.expect("no signature has come for records 5 to")
}

func TestASubmitterCannotDodgeTheCheck(t *testing.T) {
	o, other := newOrigin(t, auditseal.Options{}, 1, 1), newOrigin(t, auditseal.Options{}, 1, 1)
	for text, want := range map[string]string{
		`{"action":"a","outcome":"success"}`: "not a line as the sender signed it",
		other.lines[0]:                       "neither is of",
		other.lines[1]:                       "neither is of",
		strings.Replace(o.lines[0], `"log":"`, `"log":"../`, 1):                                 "neither is of",
		`{"event":{"id":"1","integrityKeyVersion":1,"event":"keeper.sign"},"signature":"AAAA"}`: "cannot be verified",
	} {
		r := newRig(t, Sender{Key: o.key(t), Submitter: billing})
		r.send(stranger, text)
		r.send(billing, o.lines[1][:80]) // a torn line is no event
		r.expect()
		r.send(billing, text)
		r.expect(want)
	}
	r := newRig(t, Sender{Key: o.key(t)})
	r.send(stranger, strings.Replace(o.lines[1], `"v":1,`, `"v":1, `, 1))
	r.expect("is not a line as that log stored it")
}

func TestEndorsedLogs(t *testing.T) {
	first := newOrigin(t, auditseal.Options{}, 1, 2)
	second := newOrigin(t, auditseal.Options{Predecessor: first.dir}, 2, 2)
	third := newOrigin(t, auditseal.Options{Predecessor: second.dir}, 2, 2)
	identity, _, _ := bytes.Cut(logtest.Read(t, first.dir, "log.pub"), []byte("\n"))
	for _, key := range []Key{first.key(t), parsed(t, identity, nil)} {
		r := newRig(t, Sender{Key: key, Submitter: billing})
		r.send(billing, second.lines...)
		r.send(billing, third.lines[:4]...)
		r.restart()
		r.send(billing, third.lines[4:]...)
		r.expect()
		r.send(stranger, strings.Replace(third.lines[5], `"ana"`, `"bob"`, 1))
		r.expect("altered or forged")

		r.Replace(Settings{Senders: []Sender{{Name: "new", Key: newOrigin(t, auditseal.Options{}, 0, 0).key(t), Submitter: billing}}})
		r.send(billing, third.lines[5])
		r.expect("new: records claim the log")
	}
}

func TestFilteredAndLateSenders(t *testing.T) {
	o := newOrigin(t, auditseal.Options{SignEachRecord: true}, 3, 3)
	r := newRig(t, Sender{Key: o.key(t), Filtered: true})
	r.send(billing, o.lines[2], o.lines[4], o.lines[7])
	r.expect()
	r.send(billing, o.lines[10])
	r.expect("names key 3, and the rotations are known up to key 2")

	r = newRig(t, Sender{Key: parsed(t, logtest.Read(t, o.dir, "log.pub"), logtest.Read(t, o.dir, "keys.jsonl"))})
	r.send(billing, o.lines[10:]...)
	r.expect()
}

func TestAStreamLongerThanTheTrail(t *testing.T) {
	o := newOrigin(t, auditseal.Options{}, 5, ringSlots/4)
	r := newRig(t, Sender{Key: o.key(t)})
	last := len(o.lines) - 1
	r.send(billing, o.lines[:last-2]...)
	r.restart()
	r.send(billing, o.lines[:ringSlots/2]...) // again
	r.send(billing, o.lines[last-1:]...)
	r.expect(fmt.Sprintf("records %d to %d of", last-2, last-2))
}

func TestFindingsAreFolded(t *testing.T) {
	r := newRig(t, Sender{Key: newOrigin(t, auditseal.Options{}, 0, 0).key(t), Submitter: billing})
	r.send(billing, slices.Repeat([]string{`{"action":"a","outcome":"success"}`}, 50)...)
	r.expect("delivered by certificate:billing")
	r.restart()
	r.expect("49 more of this kind")
}

func TestAFolderThatCannotBeUsed(t *testing.T) {
	o := newOrigin(t, auditseal.Options{}, 3, 3)
	r := newRig(t, Sender{Key: o.key(t)})
	r.settings.Folder = o.dir + "/log.pub"
	r.restart()
	r.send(billing, o.lines[:6]...)
	r.expect("cannot be read or saved")
	r.Replace(r.settings)
	r.send(billing, o.lines[7:]...)
	r.expect("records 6 to 6")
}

func TestTKeeper(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		key := parsed(t, set.Read(t, "tkeeper/public-keys.json"), nil)
		lines := strings.Split(strings.TrimSpace(string(set.Read(t, "tkeeper/audit-current.ndjson"))), "\n")
		other := parsed(t, fmt.Appendf(nil, `{"1":"%s"}`, strings.Repeat("A", 43)), nil)

		r := newRig(t, Sender{Name: "other", Key: other}, Sender{Key: key})
		r.send(stranger, lines...)
		r.expect()
		if len(r.TKeeperKeys(1)) != 2 || r.TKeeperKeys(99) != nil {
			t.Errorf("keys: %v and %v", r.TKeeperKeys(1), r.TKeeperKeys(99))
		}
		for text, want := range map[string]string{
			strings.Replace(lines[0], `"timestamp":1`, `"timestamp":2`, 1):                    "altered or forged",
			strings.Replace(lines[0], `"integrityKeyVersion":`, `"integrityKeyVersion":9`, 1): "is not known",
			strings.Replace(lines[0], `{`, `{"note":"added",`, 1):                             "does not cover",
		} {
			r := newRig(t, Sender{Key: key, Submitter: billing})
			r.send(stranger, text) // which may be another TKeeper
			r.expect()
			r.send(billing, text)
			r.expect(want)
		}
	})
}
