package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/search"
)

// parseColumns reads the paths of --columns. Commas separate them, except inside quotes.
func parseColumns(lists []string) (paths []field.Path, err error) {
	for _, list := range lists {
		start, quoted := 0, false
		for i := 0; i <= len(list); i++ {
			switch {
			case i == len(list), list[i] == ',' && !quoted:
				path, err := field.ParseRecordPath(strings.TrimSpace(list[start:i]))
				if err != nil {
					return nil, fmt.Errorf("--columns: %w", err)
				}
				paths, start = append(paths, path), i+1
			case list[i] == '"':
				quoted = !quoted
			case list[i] == '\\' && quoted && i+1 < len(list):
				i++
			}
		}
	}
	return paths, nil
}

// valueAt returns what a record has at a path: nil, one value, or an array if the path leads
// to several.
func valueAt(path field.Path, stored jsonx.Value) jsonx.Value {
	var values []string
	path.Each(stored, func(value jsonx.Value) bool {
		values = append(values, string(value))
		return true
	})
	switch len(values) {
	case 0:
		return nil
	case 1:
		return jsonx.Value(values[0])
	}
	return jsonx.Value("[" + strings.Join(values, ",") + "]")
}

var errColumnsFormat = errors.New("--columns gives a table or, without --format in a pipe, JSON lines; other formats have their own fields")

// A columnLines prints the chosen columns of each record as a line of JSON.
type columnLines struct {
	linePrinter
	columns []field.Path
}

func (p columnLines) print(hit search.Hit) error {
	object := append(p.AvailableBuffer(), '{')
	if hit.Unverified {
		object = append(jsonx.AppendName(object, "unverified"), "true"...)
	}
	for _, path := range p.columns {
		value := valueAt(path, hit.Line)
		if value == nil {
			value = jsonx.Value("null")
		}
		object = append(jsonx.AppendName(object, path.String()), value...)
	}
	return p.printLine(append(object, '}'))
}
