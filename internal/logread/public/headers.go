package public

import "strings"

// IsPublished reports whether path is one of the published layout. It is on the
// way of every request, and a regular expression would show in the server's rate.
func IsPublished(path string) bool {
	const digits, hex = "0123456789", "0123456789abcdef"
	is := func(s, alphabet string, least, most int) bool {
		return least <= len(s) && len(s) <= most && strings.Trim(s, alphabet) == ""
	}
	folder, rest, _ := strings.Cut(path, "/")
	first, tail, _ := strings.Cut(rest, "/")
	switch folder {
	case "blobs":
		return is(first, hex, 2, 2) && is(tail, hex, 64, 64)
	case "bundles":
		return is(rest, digits, 1, 20)
	case "tile":
		tail, width, partial := strings.Cut(tail, ".p/")
		for n := 0; n < 6 && len(tail) > 5 && tail[0] == 'x' && is(tail[1:4], digits, 3, 3) && tail[4] == '/'; n++ {
			tail = tail[5:]
		}
		return (first == "entries" || is(first, digits, 1, 2)) && is(tail, digits, 3, 3) && (!partial || is(width, digits, 1, 3))
	}
	return Changes(path)
}

// Changes reports whether the file at path is ever replaced.
func Changes(path string) bool { return path == CheckpointPath || path == LatestBundlePath }

// IsBundle reports whether a published path is that of a bundle. Only bundles are
// sent in gzip: their proofs are text, and repeat each other.
func IsBundle(path string) bool { return strings.HasPrefix(path, LatestBundlePath) }

// ContentType returns the media type of the file at path.
func ContentType(path string) string {
	if path == CheckpointPath || IsBundle(path) {
		return "text/plain; charset=utf-8"
	}
	return "application/octet-stream"
}

// CacheControl returns how long a cache may keep the file at path.
func CacheControl(path string) string {
	if Changes(path) {
		return "no-cache"
	}
	return "public, max-age=31536000, immutable"
}
