"""Scheduling demand: shifted cycles, curtailment, and devices that store what they take."""
