package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// An operation is one kind of step.
type operation struct {
	name   string
	weight int // how often it is chosen
	kind   kind
	prunes bool // it may remove records
	args   []chooser
	run    func(*world, args)
}

type kind int

const (
	onWriter kind = iota // the log is opened first if it is closed
	onFolder             // it starts or stops the writer itself, or needs none
	mishap               // it is not the log's doing
)

func operationNamed(name string) operation {
	at := slices.IndexFunc(operations, func(op operation) bool { return op.name == name })
	if at < 0 {
		panic(fmt.Sprintf("there is no operation called %q", name))
	}
	return operations[at]
}

// A step is an operation's name and then its arguments, none with a space in it.
type step []string

type args []string

func (a args) int(i int) int {
	n, err := strconv.Atoi(a[i])
	must(err)
	return n
}

func formatSteps(steps []step) string {
	var texts []string
	for _, s := range steps {
		texts = append(texts, strings.Join(s, " "))
	}
	return strings.Join(texts, "; ")
}

func parseSteps(text string) (steps []step) {
	for one := range strings.SplitSeq(text, ";") {
		if s := strings.Fields(one); len(s) > 0 {
			steps = append(steps, s)
		}
	}
	return steps
}

// A chooser chooses one argument.
type chooser func(*world, *rand.Rand) string

func oneOf(lists ...[]string) chooser {
	all := slices.Concat(lists...)
	return func(_ *world, random *rand.Rand) string { return all[random.IntN(len(all))] }
}

func between(low, high int) chooser {
	return func(_ *world, random *rand.Rand) string { return strconv.Itoa(low + random.IntN(high-low+1)) }
}

// fileOperation favours small numbers, since most steps need few file operations.
func fileOperation(_ *world, random *rand.Rand) string {
	return strconv.Itoa(1 + random.IntN(4<<random.IntN(5)))
}

// A script gives a run its next step, or nil at the end.
type script func(*world) step

func fixedScript(steps []step) script {
	return func(w *world) step {
		w.thorough = true
		if w.steps == len(steps) {
			return nil
		}
		return steps[w.steps]
	}
}

// randomScript scales each weight for the whole run, and often to nothing. Runs that
// differ in kind find more than runs that are all the same mix.
func randomScript(seed uint64) script {
	const length = 60
	random := rand.New(rand.NewPCG(seed, 1))
	var choices []operation
	for _, op := range operations {
		scale := random.IntN(4)
		if op.weight >= 7 { // without these, little happens
			scale = max(scale, 1)
		}
		choices = append(choices, slices.Repeat([]operation{op}, op.weight*scale)...)
	}
	mishapsOnly := slices.DeleteFunc(slices.Clone(choices), func(op operation) bool { return op.kind != mishap })
	var last operation
	undone := false
	return func(w *world) step {
		// After a writer has rightly refused, the operator restores the files, once.
		if w.steps == length || w.refused && undone {
			return nil
		}
		if undone = w.refused; undone {
			w.refused = false
			return step{"undo"}
		}
		op := choices[random.IntN(len(choices))]
		if last.kind == mishap && random.IntN(3) == 0 { // they come in a row, with no chance to mend in between
			op = mishapsOnly[random.IntN(len(mishapsOnly))]
		}
		last = op
		s := step{op.name}
		for _, choose := range op.args {
			s = append(s, choose(w, random))
		}
		return s
	}
}

// shrink removes runs of steps, ever shorter ones, for as long as the rest still fails.
func shrink(steps []step, fails func([]step) bool) []step {
	for size := max(len(steps)/2, 1); ; size = max(size/2, 1) {
		before := len(steps)
		for end := len(steps); end > 0; end -= size {
			if rest := slices.Concat(steps[:max(end-size, 0)], steps[end:]); fails(rest) {
				steps = rest
			}
		}
		if size == 1 && len(steps) == before {
			return steps
		}
	}
}
