package config

import (
	"errors"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
)

// Evidence returns all that can show a folder to be an old copy: the file sinks, the witnesses
// and the archive. It contacts nobody, and creates nothing. With an error it returns the rest.
func (c *Config) Evidence() ([]auditseal.EvidenceSource, error) {
	var sources []oldcopy.Source
	for _, section := range c.sinks {
		if s, isFile := section.sinkSection.(*fileSection); isFile && s.Enabled() && (s.Format == "" || s.Format == "auditseal") {
			sources = append(sources, oldcopy.Files(s.Name, s.options(c).Files))
		}
	}
	witnesses, witnessErr := c.WitnessOptions()
	if witnessErr == nil {
		var asked []auditseal.EvidenceSource
		asked, witnessErr = witnesses.Evidence()
		sources = append(sources, oldcopy.Unwrap(asked)...)
	}
	archive, err := c.OpenArchive()
	if archive != nil {
		sources = append(sources, archive.Evidence())
	}
	return oldcopy.Wrap[auditseal.EvidenceSource](sources...), errors.Join(witnessErr, err)
}
