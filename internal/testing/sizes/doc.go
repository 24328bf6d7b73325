// Package sizes holds the tests of how many bytes a client downloads and a log keeps.
// With -v they print the figures of docs/reference/performance.md.
package sizes
