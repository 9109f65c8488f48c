package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// statements is a tree that is flattened into the set of its paths, so that two trees compare as sets.
type statements map[string]bool

const separator = " > "

// add adds detail under parent, which is "" at the top, and returns the new statement.
func (s statements) add(parent, detail string) string {
	statement := strings.TrimPrefix(parent+separator+detail, separator)
	s[statement] = true
	return statement
}

func parentOf(statement string) string {
	return statement[:max(0, strings.LastIndex(statement, separator))]
}

// missingFrom returns the statements that other lacks, without those whose parent is missing too.
func (s statements) missingFrom(other statements) (missing []string) {
	for _, statement := range slices.Sorted(maps.Keys(s)) {
		if parent := parentOf(statement); !other[statement] && (parent == "" || other[parent]) {
			missing = append(missing, statement)
		}
	}
	return missing
}

// missingFields lists the fields of the JSON text before that after lacks, or has with another type.
func missingFields(before, after string) ([]string, error) {
	var was, is any
	if err := json.Unmarshal([]byte(before), &was); err != nil {
		return nil, fmt.Errorf("the release's answer is not JSON: %w", err)
	}
	if json.Unmarshal([]byte(after), &is) != nil {
		return []string{"the JSON"}, nil //nolint:nilerr // it is a finding about the working tree, and the check has worked
	}
	wanted, got := statements{}, statements{}
	wanted.addJSON("", was)
	got.addJSON("", is)
	return wanted.missingFrom(got), nil
}

func (s statements) addJSON(at string, value any) {
	switch value := value.(type) {
	case map[string]any:
		s.add(at, "type object")
		for name, member := range value {
			s.addJSON(s.add(at, name), member)
		}
	case []any:
		s.add(at, "type array")
		for _, element := range value {
			s.addJSON(s.add(at, "each element"), element)
		}
	case string:
		s.add(at, "type string")
	case float64:
		s.add(at, "type number")
	case bool:
		s.add(at, "type boolean")
	}
}
