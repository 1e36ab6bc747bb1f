"""Internal. Files, as people save them, turned into readings.

    source -> encoding -> delimited --+
           -> workbook ---------------+-> header -> layout -> table -+-> order
           -> encoding -> messages ----------------------------------+

Every stage passes on a batch at a time. What it had to assume or leave out goes to the log.
"""
