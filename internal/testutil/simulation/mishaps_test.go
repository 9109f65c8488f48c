package simulation

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

// mishaps happen to the folder from outside, whether or not a writer is running.
var mishaps = []operation{
	{name: "delete", weight: 3, kind: mishap, args: []chooser{anyFile}, run: onFile(func(w *world, name string, _ args) {
		w.harm(name, nil)
	})},
	{name: "empty", weight: 1, kind: mishap, args: []chooser{anyFile}, run: onFile(func(w *world, name string, _ args) {
		w.harm(name, new(""))
	})},
	{name: "flip", weight: 4, kind: mishap, args: []chooser{anyFile, between(0, 99_999)}, run: onFile((*world).flip)},
	{name: "older", weight: 4, kind: mishap, args: []chooser{anyFile, between(0, 3)}, run: onFile(func(w *world, name string, a args) {
		if versions := w.olderVersions(name); len(versions) > 0 {
			w.harm(name, &versions[a.int(1)%len(versions)])
		}
	})},
	{name: "copy-back", weight: 1, kind: mishap, args: []chooser{goneFile}, run: func(w *world, a args) {
		if name, ok := resolve(a[0], w.goneFiles()); ok {
			w.copyBack(name)
		}
	}},
	{name: "copy-back-all", weight: 1, kind: mishap, run: func(w *world, _ args) {
		for _, name := range w.goneFiles() {
			w.copyBack(name)
		}
	}},
	{name: "roll-back", weight: 1, kind: mishap, args: []chooser{between(1, 10)}, run: (*world).rollBack},
	{name: "undo", weight: 2, kind: mishap, run: (*world).undo},
}

// A harm is what a mishap did to a file.
type harm struct {
	good *string // the content before, or nil if there was no such file
	bad  *string // what the last mishap left
	size int     // of the history at the time
	// goodSize is that size too, but stays when size is set to -1.
	goodSize int
	// leftover says that the log had removed the file, and an honest copy of it came back.
	leftover bool
	// accepted says that an operator has recorded the loss, so that it must stop nothing.
	accepted bool
	// final says that the good content is of a history that was rolled back, so there is no undoing.
	final bool
}

// harm gives a file new content, or deletes it.
func (w *world) harm(name string, content *string) {
	h, again := w.harmed[name]
	if good, exists := w.now.files[name]; exists && !again {
		h = harm{good: &good, size: len(w.history), goodSize: len(w.history)}
	} else if !again {
		h = harm{size: len(w.history)}
	}
	if again && !w.holdsNow(name, h.bad) {
		h.size = -1 // the log has worked with the harmed file
	}
	h.bad, h.leftover, h.accepted = content, false, false
	w.harmed[name] = h
	w.put(name, content)
}

// holdsNow reports whether a file has that content, or for nil that it is gone.
func (w *world) holdsNow(name string, content *string) bool {
	now, exists := w.now.files[name]
	return exists == (content != nil) && (!exists || now == *content)
}

func (w *world) put(name string, content *string) {
	if content == nil {
		w.logger.Info("deleting", "file", name)
		must(disk.RemoveDurably(w.disk, name))
	} else {
		w.logger.Info("overwriting", "file", name, "size", len(*content))
		must(overwrite(w.disk, name, *content))
	}
}

func (w *world) flip(name string, a args) {
	content, before := []byte(w.now.files[name]), w.now
	if len(content) == 0 {
		return
	}
	bit := a.int(1) % (8 * len(content))
	content[bit/8] ^= 1 << (bit % 8)
	w.logger.Info("flipping", "at", bit/8, "giving", content[max(bit/8-20, 0):min(bit/8+20, len(content))])
	w.harm(name, new(string(content)))
	w.look()
	for seq := range w.history {
		if !slices.Equal(before.lines[seq], w.now.lines[seq]) && strings.HasSuffix(name, ".jsonl") {
			w.garbled[seq] = true
		}
	}
}

// olderVersions returns what else a file has held, newest first.
func (w *world) olderVersions(name string) (versions []string) {
	for _, v := range slices.Backward(w.past) {
		if content, existed := v.files[name]; existed && content != w.now.files[name] && !slices.Contains(versions, content) {
			versions = append(versions, content)
		}
	}
	return versions
}

// goneFiles returns the names of the files that the folder once had.
func (w *world) goneFiles() []string {
	gone := files{}
	for _, v := range w.past {
		maps.Copy(gone, v.files)
	}
	maps.DeleteFunc(gone, func(name, _ string) bool { _, exists := w.now.files[name]; return exists })
	return gone.names()
}

// copyBack brings back the last version of a file that is gone.
func (w *world) copyBack(name string) {
	for _, v := range slices.Backward(w.past) {
		if content, existed := v.files[name]; existed {
			_, deleted := w.harmed[name]
			_, unsound := v.harmed[name]
			_, fromUnsound := v.harmed[strings.TrimSuffix(name, ".zst")]
			w.harm(name, &content)
			if !deleted && !unsound && !fromUnsound && isHonestCopy(name, v) {
				w.harmed[name] = harm{bad: &content, size: len(w.history), leftover: true}
			}
			return
		}
	}
}

// rollBack replaces the whole folder with a copy from some steps ago.
func (w *world) rollBack(a args) {
	if at := len(w.past) - a.int(0); at >= 0 {
		v := w.past[at]
		w.replaceDisk(v.files)
		w.past, w.harmed = w.past[:at+1], maps.Clone(v.harmed)
		w.forgetFrom(len(v.present))
		w.learn() // a commit that was in doubt at the time
	}
}

// undo stops the writer, and puts each harmed file back as it was before. If the
// log has gone on since, that copy may be out of date, and so still counts as harm.
func (w *world) undo(args) {
	w.close()
	for _, name := range slices.Sorted(maps.Keys(w.harmed)) {
		h := w.harmed[name]
		if h.final {
			continue
		}
		untouched := w.holdsNow(name, h.bad) && w.holdsNow(name+".zst", nil)
		w.put(name, h.good)
		h.accepted = false
		w.harmed[name] = h
		if untouched && h.size == len(w.history) || h.leftover {
			delete(w.harmed, name)
		}
	}
}

// forgetMendedHarm drops the harm that the log has had to mend, or has removed, so
// that the invariants are at their strictest again.
func (w *world) forgetMendedHarm() {
	maps.DeleteFunc(w.harmed, func(name string, h harm) bool {
		first, isSegment := segmentOf(name)
		_, exists := w.now.files[name]
		return h.leftover && !exists || isSegment && first < w.firstKept && !slices.Contains(w.now.files.segments(), first) && h.size < len(w.history)
	})
}

// A step names a file as pattern#n: the n-th of those whose names differ only in
// their numbers. That still names one after earlier steps are removed.
var numbers = regexp.MustCompile(`[0-9][0-9a-f]*`)

func patternOf(name string) string { return numbers.ReplaceAllString(name, "*") }

func resolve(arg string, names []string) (name string, ok bool) {
	pattern, number, _ := strings.Cut(arg, "#")
	n, _ := strconv.Atoi(number) // 0 if there is none
	names = slices.DeleteFunc(names, func(name string) bool { return patternOf(name) != pattern })
	if len(names) == 0 {
		return "", false
	}
	return names[n%len(names)], true
}

func onFile(do func(w *world, name string, a args)) func(*world, args) {
	return func(w *world, a args) {
		if name, ok := resolve(a[0], w.now.files.names()); ok {
			do(w, name, a)
		}
	}
}

func anyFile(w *world, random *rand.Rand) string  { return chooseFile(w.now.files.names(), random) }
func goneFile(w *world, random *rand.Rand) string { return chooseFile(w.goneFiles(), random) }

// chooseFile can choose any file. It favours those that decisions rest on, since
// harm to a signing key only stops the writer.
func chooseFile(names []string, random *rand.Rand) string {
	patterns := []string{"none"}
	for _, name := range names {
		pattern, weight := patternOf(name), 1
		if path.Dir(name) == "records" || path.Dir(name) == "." && isCache(name) || name == peopleFile || strings.Contains(name, "hold") {
			weight = 4
		}
		if !slices.Contains(patterns, pattern) {
			patterns = append(patterns, slices.Repeat([]string{pattern}, weight)...)
		}
	}
	pattern := patterns[random.IntN(len(patterns))]
	if strings.Contains(pattern, "*") {
		return fmt.Sprintf("%s#%d", pattern, random.IntN(8))
	}
	return pattern
}
