// Package integration holds the tests that need programs other than Go. They
// have the build tag "integration", and "make integration" runs them.
package integration
