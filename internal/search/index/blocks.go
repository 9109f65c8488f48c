package index

import (
	"crypto/sha256"
	"slices"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// blockEnds returns, for each block, the row after its last.
func (p *Part) blockEnds() ([]int, error) {
	if p.ends != nil {
		return p.ends, nil
	}
	data, err := p.section(blockEnds)
	if err != nil {
		return nil, err
	}
	if len(data) != 4*int(p.Blocks) {
		return nil, ErrDamaged
	}
	ends := make([]int, p.Blocks)
	for i := range ends {
		ends[i] = int(little.Uint32(data[4*i:]))
	}
	if !slices.IsSorted(ends) || ends[len(ends)-1] != p.Len() {
		return nil, ErrDamaged
	}
	p.ends = ends
	return ends, nil
}

// BlockHashes are the hashes of the blocks whose lines the writer verified.
type BlockHashes struct {
	first  int64
	ends   []int
	hashes []byte
}

// BlockHashes returns them, for use after the part is closed too.
func (p *Part) BlockHashes() (BlockHashes, error) {
	ends, err := p.blockEnds()
	if err != nil {
		return BlockHashes{}, err
	}
	hashes, err := p.section(blockHashes)
	if err == nil && len(hashes) != len(ends)*sha256.Size {
		err = ErrDamaged
	}
	return BlockHashes{p.First, ends, slices.Clone(hashes)}, err
}

// Vouch reports whether a block that starts at seq first is just as the writer verified it,
// and then returns the seq after its last record.
func (h *BlockHashes) Vouch(first int64, block *segment.Block) (end int64, ok bool) {
	n, _ := slices.BinarySearch(h.ends, int(first-h.first)+1)
	if first < h.first || n == len(h.ends) || block.Hash() != [sha256.Size]byte(h.hashes[n*sha256.Size:]) {
		return 0, false
	}
	return h.first + int64(h.ends[n]), true
}
