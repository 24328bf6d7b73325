package public

import "strings"

// Changes reports whether the file at path is ever replaced.
func Changes(path string) bool { return path == CheckpointPath || path == LatestBundlePath }

// ContentType returns the media type of the file at path.
func ContentType(path string) string {
	if path == CheckpointPath || strings.HasPrefix(path, LatestBundlePath) {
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
