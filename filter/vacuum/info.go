package vacuum

// Info describes a cascade's encoding.
type Info struct {
	Inverted bool // the top layer holds the good keys
	Layers   []LayerInfo
}

// LayerInfo describes one vacuum filter of a cascade.
type LayerInfo struct {
	Buckets      int     // of four slots each
	Fingerprints int     // keys that look the same share one
	Bytes        int     // in the file, with the layer's header
	Rate         float64 // about what share of other keys it lets through
}

// Info describes c.
func (c *Cascade) Info() Info {
	info := Info{Inverted: c.inverted}
	for _, t := range c.layers {
		rate := min(2*float64(t.count)/float64(t.buckets*(t.limit-1)), 1)
		info.Layers = append(info.Layers, LayerInfo{int(t.buckets), int(t.count), layerHeaderSize + len(t.data.bytes()), rate})
	}
	return info
}
