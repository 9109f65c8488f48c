package file

import "github.com/auditseal/auditseal/internal/engine"

// MaxPreviewed is how many events an import writes to [Importer.Preview].
const MaxPreviewed = 10

// preview writes the events of a batch that is not yet committed, until enough have been shown.
func (im *Importer) preview(batch *engine.Batch) error {
	if im.Preview == nil {
		return nil
	}
	var text []byte
	for body := range batch.Bodies() {
		if im.previewed == MaxPreviewed {
			break
		}
		text = append(append(text, body...), '\n')
		im.previewed++
	}
	return writeOptional(im.Preview, text)
}
