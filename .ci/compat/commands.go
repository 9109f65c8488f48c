package main

import (
	"fmt"
	"maps"
	"slices"

	"github.com/auditseal/auditseal/ci/compat/probe"
)

func checkCommands(released, current *version) ([]string, error) {
	before, err := released.ask(probe.Request{})
	if err != nil {
		return nil, err
	}
	if len(before.Root.Subcommands) == 0 {
		return nil, fmt.Errorf("%s shows no commands; make commandTreeFunc find its root command", released.name)
	}
	after, err := current.ask(probe.Request{})
	if err != nil {
		return nil, err
	}
	return compareCommands("auditseal", before.Root, after.Root), nil
}

// compareCommands lists what keeps a command line that worked before from working the same after.
// A command may be renamed, if its old name stays as an alias.
func compareCommands(path string, before, after probe.Command) (broken []string) {
	if before.Runnable && !after.Runnable {
		broken = append(broken, path+": no longer runs without a subcommand")
	}
	for _, name := range slices.Sorted(maps.Keys(before.Flags)) {
		if _, exists := after.Flags[name]; !exists {
			broken = append(broken, fmt.Sprintf("%s --%s: removed", path, name))
			continue
		}
		for _, change := range compareFlags(before.Flags[name], after.Flags[name]) {
			broken = append(broken, fmt.Sprintf("%s --%s: %s", path, name, change))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(after.Flags)) {
		if after.Flags[name].Required && !before.Flags[name].Required {
			broken = append(broken, fmt.Sprintf("%s --%s: has become required", path, name))
		}
	}
	for _, sub := range before.Subcommands {
		for _, name := range sub.Names {
			i := slices.IndexFunc(after.Subcommands, func(c probe.Command) bool { return slices.Contains(c.Names, name) })
			if i < 0 {
				broken = append(broken, path+" "+name+": removed")
				continue
			}
			broken = append(broken, compareCommands(path+" "+name, sub, after.Subcommands[i])...)
		}
	}
	return broken
}

func compareFlags(before, after probe.Flag) (changes []string) {
	compare := func(what, was, is string) {
		if was != is {
			changes = append(changes, fmt.Sprintf("its %s changed from %q to %q", what, was, is))
		}
	}
	if before.Type == "string" && before.Default == "" && after.Type == "stringArray" && after.Default == "[]" {
		after.Type, after.Default = before.Type, before.Default // it may now be repeated, and takes each value whole
	}
	compare("type", before.Type, after.Type)
	compare("default", before.Default, after.Default)
	compare("value when given alone", before.Implied, after.Implied)
	if before.Shorthand != "" { // one may be added
		compare("shorthand", before.Shorthand, after.Shorthand)
	}
	return changes
}
