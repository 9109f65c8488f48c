package auditseal_test

import (
	"os/exec"
	"reflect"
	"regexp"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/record"
)

// Event is an alias, so go doc shows none of its fields unless a comment lists them.
func TestGoDocListsEveryFieldOfAnEvent(t *testing.T) {
	event := reflect.TypeFor[record.Event]()
	if reflect.TypeFor[auditseal.Event]() != event {
		t.Fatal("auditseal.Event is not the same type as record.Event")
	}
	for _, args := range [][]string{{"doc", "."}, {"doc", ".", "Event"}} {
		text, err := exec.Command("go", args...).CombinedOutput()
		if err != nil {
			t.Fatalf("go %v: %v\n%s", args, err, text)
		}
		for field := range event.Fields() {
			// A row of the table: one or two names, and then a gap before what they hold.
			row := regexp.MustCompile(`(?m)^ +(\w+, )?` + field.Name + `(, \w+)?  +\S`)
			if !row.Match(text) {
				t.Errorf("go %v does not list the field %s; add it to the tables in doc.go and event.go", args, field.Name)
			}
		}
	}
}
