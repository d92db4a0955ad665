"""The linear response of a determinant (CPHF, TDHF and TDDFT), and the properties that it gives."""
