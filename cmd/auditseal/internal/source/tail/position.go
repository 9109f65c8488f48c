package tail

import (
	"fmt"
	"strconv"

	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/record"
)

// submitterKind is that of every record which comes from a followed file.
const submitterKind = "file"

// A position is a point in a stream: after offset bytes, and part events of the next line.
type position struct {
	number, offset int64
	sum            string
	part           int
}

// submitter returns the position as a record holds it: NAME#NUMBER:OFFSET:SUM, and +PART within a line.
func (p position) submitter(name string) record.Party {
	id := fmt.Sprintf("%s#%d:%d:%s", name, p.number, p.offset, p.sum)
	if p.part > 0 {
		id += "+" + strconv.Itoa(p.part)
	}
	return record.Party{Kind: submitterKind, ID: id}
}

var submitterID = lazy.Regexp(`(?s)^(.*)#([1-9]\d{0,17}):(0|[1-9]\d{0,17}):([0-9a-f]{16})(?:\+([1-9]\d{0,8}))?$`)

// parseSubmitter is the reverse of [position.submitter].
func parseSubmitter(submitter record.Party) (name string, p position, ok bool) {
	found := submitterID().FindStringSubmatch(submitter.ID)
	if submitter.Kind != submitterKind || found == nil {
		return "", p, false
	}
	// The pattern admits only numbers that fit, and a missing part is 0.
	p.number, _ = strconv.ParseInt(found[2], 10, 64)
	p.offset, _ = strconv.ParseInt(found[3], 10, 64)
	p.part, _ = strconv.Atoi(found[5])
	p.sum = found[4]
	return found[1], p, true
}
