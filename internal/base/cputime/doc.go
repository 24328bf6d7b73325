// Package cputime reads a clock that other programs on the machine hardly move.
package cputime
