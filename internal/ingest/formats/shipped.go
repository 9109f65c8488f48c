package formats

import (
	"embed"
	"slices"
	"sync"
)

// To ship a format, add NAME.toml to this folder. Its match keys must be enough to recognise it.
//
//go:embed mappings/*.toml
var shippedFiles embed.FS

// ShippedNames returns the names of the mapping files that are part of the program.
func ShippedNames() []string { return slices.Clone(shippedNames()) }

// shippedNames parses no file, since every command lists the names in its help.
var shippedNames = sync.OnceValue(func() (names []string) {
	entries, _ := shippedFiles.ReadDir("mappings") // it is embedded
	for _, entry := range entries {
		names = append(names, entry.Name()[:len(entry.Name())-len(".toml")])
	}
	return names
})

// ShippedText returns a shipped mapping as it is written, or nil.
func ShippedText(name string) []byte {
	text, _ := shippedFiles.ReadFile("mappings/" + name + ".toml") // nil if there is none
	return text
}

// Shipped returns a shipped mapping, or nil.
func Shipped(name string) *MappingFile {
	if at := slices.Index(shippedNames(), name); at >= 0 {
		return shippedMappings()[at]
	}
	return nil
}

var shippedMappings = sync.OnceValue(func() (all []*MappingFile) {
	for _, name := range shippedNames() {
		f, err := ParseMappingFile(name+".toml", ShippedText(name))
		if err != nil {
			panic(err) // the tests parse each one
		}
		f.shipped = true
		all = append(all, f)
	}
	return all
})

// detectShipped returns the first shipped mapping for that kind of input that reads o, or nil.
func detectShipped(o object, input string) *MappingFile {
	for _, f := range shippedMappings() {
		if f.input == input && f.ruleFor(&subject{members: o}) != nil {
			return f
		}
	}
	return nil
}

// detectsMappings reports whether the options leave the format to be detected.
func (d *Decoder) detectsMappings() bool {
	return d.options.Format == "" && d.file == nil && !d.hasMapping("action")
}

// mappingFor returns the mapping file that is named, or else a shipped one that recognises an
// object which no built-in format does.
func (d *Decoder) mappingFor(o object) *MappingFile {
	if d.detectsMappings() && !onlyCallerKeys(o) {
		return detectShipped(o, JSON)
	}
	return d.file
}

// isMapped reports whether a mapping file, named or shipped, has a rule for o and reads any of it.
func (d *Decoder) isMapped(o object) bool {
	f := d.mappingFor(o)
	return f != nil && f.uses(o) && f.ruleFor(&subject{members: o}) != nil
}
