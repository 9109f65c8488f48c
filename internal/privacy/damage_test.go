package privacy

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
)

const testLog = "auditseal-0123456789ab"

var testScheme = NewScheme(testLog)

// newTestRevealer returns a revealer for a folder that has keys and no log.
func newTestRevealer(fsys fs.FS, erased ...*person) *Revealer {
	state := new(policy.State)
	for _, p := range erased {
		state.Erased = append(state.Erased, testScheme.pseudonym(p.id))
	}
	r := NewRevealer(fsys, testLog)
	r.UsePolicy(func() *policy.State { return state })
	return r
}

func readFile(t testing.TB, fsys fs.FS, name string) []byte {
	t.Helper()
	text, err := fs.ReadFile(fsys, name)
	check(t, err)
	return text
}

// overwrite changes a file in place, as cp does.
func overwrite(t testing.TB, fsys disk.FS, name string, text []byte) {
	t.Helper()
	check(t, disk.Update(fsys, name, func(f disk.File) error { return disk.Rewrite(f, 0, text) }))
}

func flipped(text []byte, bit int) []byte {
	text = bytes.Clone(text)
	text[bit/8] ^= 1 << (bit % 8)
	return text
}

func addPeople(t testing.TB, people *People, names ...string) (added []*person) {
	t.Helper()
	for _, name := range names {
		p, err := people.findOrCreate(Subject{"t", name})
		check(t, err)
		added = append(added, p)
	}
	check(t, people.Sync())
	return added
}

func keyOf(p *person) []byte {
	parts, _ := splitPerson(p.line)
	return parts[1].Bytes()
}

func eraseByName(t testing.TB, fsys disk.FS, people *People, name string) {
	t.Helper()
	found, err := newTestRevealer(fsys).Find(func(other []byte) bool { return string(other) == name })
	check(t, err)
	for _, known := range found {
		check(t, people.Destroy(testScheme, known.Pseudonym))
	}
}

// The names are one bit apart.
func TestNoFlippedBitMixesUpPeopleOrOutlivesAnErasure(t *testing.T) {
	fsys := &disk.Memory{}
	all := addPeople(t, NewPeople(fsys), "anc", "ana", "anb")
	sound := readFile(t, fsys, peopleFile)
	// Each bit of ana's line, of the end of the line before, and of the next one's id.
	for bit := 8 * (int(all[1].offset) - 24); bit < 8*(int(all[2].offset)+keptLength); bit++ {
		overwrite(t, fsys, peopleFile, flipped(sound, bit))
		keys, people := newTestRevealer(fsys), NewPeople(fsys)
		for _, p := range all {
			isHit := bit/8 >= int(p.offset) && bit/8 < int(p.offset)+len(p.line)
			if subject, ok := keys.Subject(testScheme.pseudonym(p.id)); ok && subject != p.Subject || !ok && !isHit {
				t.Fatalf("bit %d: %s is shown as %q", bit, p.Name, subject)
			}
		}
		again := addPeople(t, people, "ana")[0]
		if again.id == all[0].id || again.id == all[2].id || again.id == all[1].id && !bytes.Equal(keyOf(again), keyOf(all[1])) {
			t.Fatalf("bit %d: ana gets the line %s", bit, again.line)
		}
		before := readFile(t, fsys, peopleFile)
		eraseByName(t, fsys, people, "ana")
		after := readFile(t, fsys, peopleFile)
		for _, key := range [][]byte{keyOf(all[1]), keyOf(again)} {
			if bytes.Contains(after, key[:20]) || bytes.Contains(after, key[20:]) {
				t.Fatalf("bit %d: a key outlives its erasure:\n%s", bit, after)
			}
		}
		for _, p := range []*person{all[0], all[2]} {
			if !bytes.Equal(before[p.offset:][:len(p.line)], after[p.offset:][:len(p.line)]) {
				t.Fatalf("bit %d: erasing ana changed the line of %s:\n%s", bit, p.Name, after)
			}
		}
	}
}

func TestLinesThatHaveMovedOrLackAChecksumWorkAndAreErased(t *testing.T) {
	for name, edit := range map[string]func(text []byte, ana *person) []byte{
		"CRLF":         func(text []byte, _ *person) []byte { return bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n")) },
		"line removed": func(text []byte, ana *person) []byte { return text[ana.offset:] },
		"file twice":   func(text []byte, _ *person) []byte { return slices.Concat(text, text) },
		"name changed, and the line added from a backup": func(text []byte, ana *person) []byte {
			return append(bytes.Replace(text, []byte(`"ana"`), []byte(`"ina"`), 1), ana.line...)
		},
		"no checksum": func(text []byte, ana *person) []byte {
			_, rest, _ := cutFields(ana.line)
			return bytes.Replace(text, rest, append(bytes.Repeat([]byte(" "), len(rest)-1), '\n'), 1)
		},
	} {
		fsys := &disk.Memory{}
		all := addPeople(t, NewPeople(fsys), "ben", "ana", "cy")
		overwrite(t, fsys, peopleFile, edit(readFile(t, fsys, peopleFile), all[1]))
		people := NewPeople(fsys)
		if subject, _ := newTestRevealer(fsys).Subject(testScheme.pseudonym(all[1].id)); subject.Name != "ana" || addPeople(t, people, "ana")[0].id != all[1].id {
			t.Errorf("%s: ana's key is not found", name)
		}
		eraseByName(t, fsys, people, "ana")
		if after := readFile(t, fsys, peopleFile); bytes.Contains(after, keyOf(all[1])) || !bytes.Contains(after, keyOf(all[2])) {
			t.Errorf("%s: after erasing ana:\n%s", name, after)
		}
	}
}

func TestAnErasureFindsALineWhoseNameHasAnotherLetter(t *testing.T) {
	fsys := &disk.Memory{}
	ben := addPeople(t, NewPeople(fsys), "ben")[0]
	overwrite(t, fsys, peopleFile, bytes.Replace(ben.line, []byte(`"ben"`), []byte(`"bex"`), 1))
	for _, name := range []string{"bex", "ben"} {
		eraseByName(t, fsys, NewPeople(fsys), name)
		if kept := bytes.Contains(readFile(t, fsys, peopleFile), keyOf(ben)); kept != (name == "bex") {
			t.Errorf("after erasing %s, ben's key is kept: %v", name, kept)
		}
	}
}

func TestARunningWriterPutsBackTheKeysThatItUses(t *testing.T) {
	for name, mishap := range map[string]func(fsys disk.FS, older, now []byte){
		"deleted":           func(fsys disk.FS, _, _ []byte) { check(t, fsys.Remove(peopleFile)) },
		"emptied":           func(fsys disk.FS, _, _ []byte) { overwrite(t, fsys, peopleFile, nil) },
		"cut in a line":     func(fsys disk.FS, _, now []byte) { overwrite(t, fsys, peopleFile, now[:len(now)-70]) },
		"flipped":           func(fsys disk.FS, _, now []byte) { overwrite(t, fsys, peopleFile, flipped(now, 8*(len(now)-90))) },
		"older copied over": func(fsys disk.FS, older, _ []byte) { overwrite(t, fsys, peopleFile, older) },
		"older moved in":    func(fsys disk.FS, older, _ []byte) { check(t, disk.WriteFile(fsys, peopleFile, older)) },
		"other offsets": func(fsys disk.FS, _, _ []byte) {
			overwrite(t, fsys, peopleFile, newPersonLine(Subject{"t", strings.Repeat("x", 900)}, 0))
		},
	} {
		for _, next := range [][]string{{"ana"}, {"ana", "new"}} {
			fsys := faultfs.New(1)
			newFolder(t, fsys)
			people := NewPeople(fsys)
			erased := addPeople(t, people, "erased", "ben")[0]
			older := readFile(t, fsys, peopleFile)
			addPeople(t, people, "ana")
			check(t, people.Destroy(testScheme, testScheme.pseudonym(erased.id)))
			mishap(fsys, older, readFile(t, fsys, peopleFile))

			used := slices.Concat(addPeople(t, people, next...), addPeople(t, people, "ben", "erased", "later"))
			after := fsys.PowerCut()
			for _, p := range used {
				if found, err := newTestRevealer(after).person(p.id); err != nil || !bytes.Equal(keyOf(found), keyOf(p)) {
					t.Errorf("%s: the key of %s is not on the disk: %v", name, p.Name, err)
				}
			}
			if bytes.Contains(readFile(t, after, peopleFile), keyOf(erased)) {
				t.Errorf("%s: an erased key is back", name)
			}
		}
	}
}

func TestAKeyThatIsPutBackIsDurableAfterAFailedAttempt(t *testing.T) {
	for n, fired := 1, true; fired; n++ {
		fsys, operations := faultfs.New(uint64(n)), 0
		newFolder(t, fsys)
		people := NewPeople(fsys)
		ana := addPeople(t, people, "ana")[0]
		overwrite(t, fsys, peopleFile, flipped(ana.line, 8*(keptLength+5)))
		_, err := people.findOrCreate(ana.Subject)
		check(t, err)
		fsys.Inject(func(string, string) bool { operations++; return operations == n })
		fired = people.Sync() != nil
		fsys.Inject(nil)

		check(t, people.Sync())
		for range 8 { // each power cut keeps another share of what is not synced
			if !bytes.Contains(readFile(t, fsys.PowerCut(), peopleFile), ana.line) {
				t.Fatalf("operation %d failed, the next Sync succeeded, and the key is not on the disk", n)
			}
		}
	}
}

func TestADamagedDigestKeyIsNeverUsed(t *testing.T) {
	fsys, sound := &disk.Memory{}, map[int]string{}
	for range 2 {
		key, err := AddDigestKey(fsys, 0)
		check(t, err)
		sound[key.Version] = key.Digest(nil)
	}
	text := readFile(t, fsys, digestFile)
	for bit := range 8 * len(text) {
		overwrite(t, fsys, digestFile, flipped(text, bit))
		if _, _, err := OpenDigestKey(fsys, 2); err != nil {
			t.Fatalf("bit %d stops the writer: %v", bit, err)
		}
		keys, _ := ReadDigestKeys(fsys)
		for _, key := range keys {
			if key.Version <= 2 && key.Digest(nil) != sound[key.Version] {
				t.Fatalf("bit %d gives another key as version %d", bit, key.Version)
			}
		}
	}
	overwrite(t, fsys, digestFile, fmt.Appendln(nil, base64.StdEncoding.EncodeToString(newKey())))
	if key, lost, err := OpenDigestKey(fsys, 1); err != nil || lost || key.Version != 1 {
		t.Errorf("a key without a checksum: lost is %v, %v", lost, err)
	}
}

func TestPseudonymOfPastedText(t *testing.T) {
	ana := addPeople(t, NewPeople(&disk.Memory{}), "ana")[0]
	pseudonym, envelope := testScheme.pseudonym(ana.id), testScheme.seal(ana, []string{"reason"}, false, jsonx.Value(`"x"`))
	for text, want := range map[string]string{
		pseudonym: pseudonym, string(envelope): pseudonym, " '" + envelope.Text() + "'\n": pseudonym,
		"ana": "", pseudonym[:len(pseudonym)-1]: "", strings.Replace(pseudonym, "0123", "3210", 1): "",
	} {
		if got, ok := testScheme.PseudonymOf(text); got != want || ok != (want != "") {
			t.Errorf("%q gives %q, %v", text, got, ok)
		}
	}
}

func TestAnUnfinishedWriteIsNoDamagedKey(t *testing.T) {
	damagedAfter := func(change func(line []byte) []byte) (damaged int) {
		fsys := faultfs.New(1)
		newFolder(t, fsys)
		overwrite(t, fsys, peopleFile, change(newPersonLine(Subject{"t", "ana"}, 0)))
		addPeople(t, NewPeople(fsys), "ben")
		for k, err := range KeyLines(fsys) {
			check(t, err)
			if k.Damaged {
				damaged++
			}
		}
		return damaged
	}
	for length := range len(newPersonLine(Subject{"t", "ana"}, 0)) {
		if damagedAfter(func(line []byte) []byte { return line[:length] }) != 0 {
			t.Errorf("a line that ends after %d bytes counts as damaged", length)
		}
	}
	if damagedAfter(func(line []byte) []byte { return flipped(line, 8*(bytes.LastIndexByte(line, '"')-1)) }) != 1 {
		t.Error("a line with a changed checksum does not count as damaged")
	}
}
