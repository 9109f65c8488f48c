package oldcopy

// A Handle carries a [Source] inside the public type auditseal.EvidenceSource, which embeds it.
// It has no exported field or method, so it adds nothing to the public API.
type Handle struct{ source Source }

func (h *Handle) self() *Handle { return h }

// A holder is a pointer to a type that embeds a [Handle]. That type is a parameter because the
// root package imports this one.
type holder[Public any] interface {
	*Public
	self() *Handle
}

// Wrap returns the sources in their public form: Wrap[auditseal.EvidenceSource](sources...).
func Wrap[Public any, Pointer holder[Public]](sources ...Source) []Public {
	public := make([]Public, len(sources))
	for i, source := range sources {
		Pointer(&public[i]).self().source = source
	}
	return public
}

// Unwrap is the reverse of [Wrap]. It leaves out zero values, which cannot be asked.
func Unwrap[Public any, Pointer holder[Public]](public []Public) (sources []Source) {
	for i := range public {
		if source := Pointer(&public[i]).self().source; source.Ask != nil {
			sources = append(sources, source)
		}
	}
	return sources
}
