package segment

// An Extent says how far a log is signed and durable. What lies beyond it may
// yet be cut off, so it must not leave the process.
type Extent struct {
	End     int64 // the seq after the last record
	Segment int64 // the first seq of the segment that holds the last record
	Bytes   int64 // the length of that segment up to the end of the last record
}

// Clip hides what lies beyond the extent, and shows what has been added within it.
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
