package tail

import "slices"

// findOriginal reports whether held repeats one of the files that mayBe selects, in a way that suffices.
func (f *Follower) findOriginal(held *file, mayBe func(*file) bool, suffices func(other *file, varied bool) bool) bool {
	for _, other := range f.files {
		if other == held || other.handle == nil || other.problem != nil || !mayBe(other) {
			continue
		}
		prefix, varied, err := held.isPrefixOf(other)
		if err != nil {
			held.fail(err, f.now())
		}
		if prefix && suffices(other, varied) {
			held.copyOf, held.repeats = other, nil
			if varied {
				held.repeats = other.stream
			}
			return true
		}
	}
	return false
}

// mayBeLeftOf reports whether held may be what rotation made of other before it removed that. Each removed
// file explains only one, since several may have the same lines.
func (f *Follower) mayBeLeftOf(held, other *file) bool {
	return other.name == held.name && (!other.listed || other.isAside()) && !other.compressed && (held.listed || held.compressed) &&
		!slices.ContainsFunc(f.files, func(third *file) bool { return third != held && third.compressed && third.copyOf == other })
}

// isCompressedCopy reports whether a compressed file clearly comes from a plain one that is still held.
// The stream then stays with the plain one, to which a writer may still add.
func (f *Follower) isCompressedCopy(held *file) bool {
	if other := held.copyOf; other != nil && other.handle != nil && !other.live() {
		return true
	}
	return f.findOriginal(held, func(other *file) bool {
		return other.listed && other.rotated && other.path == withoutCompression(held.path)
	}, func(*file, bool) bool { return true }) || held.damage == nil && f.findOriginal(held, func(other *file) bool {
		return f.mayBeLeftOf(held, other)
	}, func(other *file, varied bool) bool { return varied || held.length == other.info.Size() })
}

// isCopy reports whether a rotated file that continues no stream only repeats one that is being read:
// the live file before it is truncated, or one that rotation has removed.
func (f *Follower) isCopy(held *file) bool {
	if s := held.repeats; held.copyOf != nil && s != nil && s == held.copyOf.stream && held.length <= s.Offset {
		return true
	}
	held.copyOf = nil
	return !held.live() && f.findOriginal(held, func(other *file) bool {
		return other.live() && other.name == held.name && held.listed || f.mayBeLeftOf(held, other)
	}, func(other *file, varied bool) bool {
		// Identical lines are also what a file holds that was truncated and refilled, so they count only for a while.
		return varied || held.compressed && !other.live() || other.isAside() && held.length == other.info.Size() || f.isRecent(held.info.ModTime())
	})
}

// isAside reports whether the file left its writer's name without getting that of a rotated file.
func (f *file) isAside() bool { return !f.live() && (f.path == f.name || f.path == f.name+asideSuffix) }
