package config

import (
	"errors"

	"github.com/auditseal/auditseal/internal/storage/oldcopy"
)

// Evidence returns all that can show a folder to be an old copy: the file sinks, the witnesses
// and the archive. It contacts nobody, and creates nothing. With an error it returns the rest.
func (c *Config) Evidence() (sources []oldcopy.Source, err error) {
	for _, section := range c.sinks {
		if s, isFile := section.sinkSection.(*fileSection); isFile && s.Enabled() && (s.Format == "" || s.Format == "auditseal") {
			sources = append(sources, oldcopy.Files(s.Name, s.options(c).Files))
		}
	}
	witnesses, witnessErr := c.WitnessOptions()
	if witnessErr == nil {
		var asked []oldcopy.Source
		asked, witnessErr = witnesses.Evidence()
		sources = append(sources, asked...)
	}
	archive, err := c.OpenArchive()
	if archive != nil {
		sources = append(sources, archive.Evidence())
	}
	return sources, errors.Join(witnessErr, err)
}
