package cli

import (
	"cmp"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/search"
)

// unverifiedMark starts the row of a record that failed verification.
const unverifiedMark = "UNVERIFIED "

// A recordTable prints records as a table.
type recordTable struct {
	*table
	columns []field.Path
	zone    *time.Location
}

// newRecordTable returns a table with the given columns, or else the usual ones.
func newRecordTable(w io.Writer, columns []field.Path, zone *time.Location, withLog bool) recordTable {
	t, essential := recordTable{columns: columns, zone: cmp.Or(zone, time.UTC)}, len(columns)
	if columns == nil {
		t.columns, essential = []field.Path{{"seq"}, {"ts"}, {"outcome"}, {"principal"}, {"action"}, {"resource"}, {"tenant"}, {"reason"}}, 5
		if withLog {
			t.columns, essential = slices.Insert(t.columns, 0, field.Path{"log"}), essential+1
		}
	}
	var header []string
	for _, path := range t.columns {
		switch name := path.String(); name {
		case "ts":
			header = append(header, timeHeading("TIME", zone))
		case "recorded_at":
			header = append(header, timeHeading("RECORDED", zone))
		default:
			header = append(header, strings.ToUpper(name))
		}
	}
	t.table = newTableOf(w, header...)
	t.essential = essential
	return t
}

func timeHeading(name string, zone *time.Location) string {
	return name + " (" + cmp.Or(zone, time.UTC).String() + ")"
}

// timeCell writes a time for a table. Outside UTC it adds the offset, since an hour may be repeated.
func timeCell(t time.Time) string {
	if t.Location() == time.UTC {
		return t.Format(time.DateTime)
	}
	return t.Format(time.DateTime + " -07:00")
}

func (t recordTable) print(hit search.Hit) error {
	cells := make([]string, len(t.columns))
	for i, path := range t.columns {
		cells[i] = t.cell(path, hit)
	}
	if hit.Unverified {
		cells[0] = unverifiedMark + cells[0]
	}
	return t.row(cells...)
}

func (t recordTable) cell(path field.Path, hit search.Hit) string {
	value := valueAt(path, hit.Line)
	switch path.String() {
	case "seq":
		return strconv.FormatInt(hit.Seq, 10)
	case "ts", "recorded_at":
		if at := line.ParseTime(value.Bytes()); !at.IsZero() {
			return timeCell(at.In(t.zone))
		}
	}
	if len(value) > 0 && value[0] == '"' {
		return value.Text()
	}
	return string(value)
}
