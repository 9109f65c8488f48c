package segment

// An Extent says how far a log is signed and durable. Recovery may still discard what lies
// beyond it, so that must not leave the process.
type Extent struct {
	End     int64 // the seq after the last record
	Segment int64 // the first seq of the segment that holds the last record
	Bytes   int64 // the length of that segment up to the end of the last record
}

// Clip sets how much of a plain file is readable: everything within the extent, including
// what was appended since it was opened, and nothing beyond.
func (f *File) Clip(extent Extent) error {
	switch {
	case !f.plain:
		return nil
	case f.First < extent.Segment:
		return f.refreshSize()
	case f.First == extent.Segment:
		f.size = extent.Bytes
	default:
		f.size = 0
	}
	return nil
}
